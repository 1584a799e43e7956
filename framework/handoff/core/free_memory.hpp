#pragma once

#include <cstdlib>

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace handoff::detail {

/// Gives freed memory back to the system. By itself, glibc keeps all that lies below a live block.
inline void release_free_memory() {
#ifdef __GLIBC__
  ::malloc_trim(0);
#endif
}

}  // namespace handoff::detail
