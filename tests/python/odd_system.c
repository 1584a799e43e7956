/* Preloaded into a test's process, to stand in for a network share and for a name server. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <netdb.h>
#include <string.h>
#include <sys/stat.h>

int link(const char* from, const char* to) {
  errno = ENOTSUP;
  return -1;
}

int fsync(int fd) {
  struct stat status;
  if (fstat(fd, &status) == 0 && S_ISDIR(status.st_mode)) {
    errno = EINVAL;
    return -1;
  }
  return ((int (*)(int))dlsym(RTLD_NEXT, "fsync"))(fd);
}

typedef int Lookup(const char*, const char*, const struct addrinfo*, struct addrinfo**);

/* localhost is 127.0.0.2 three times, and then 127.0.0.1. */
int getaddrinfo(const char* name, const char* port, const struct addrinfo* hints,
                struct addrinfo** found) {
  Lookup* real = (Lookup*)dlsym(RTLD_NEXT, "getaddrinfo");
  if (name == NULL || strcmp(name, "localhost") != 0) return real(name, port, hints, found);
  for (int index = 0; index < 4; ++index, found = &(*found)->ai_next) {
    const int error = real(index < 3 ? "127.0.0.2" : "127.0.0.1", port, hints, found);
    if (error != 0) return error;
  }
  return 0;
}
