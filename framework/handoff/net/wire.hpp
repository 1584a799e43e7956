// Released path
#include <handoff/net/tcp_connection.hpp>
