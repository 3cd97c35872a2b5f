#include "common/memory.hpp"

#include <cstdint>

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace seawall {

void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] Index bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t kPage = 4096;
  if (bytes < Index(1) << 22) return;
  const std::uintptr_t skipped = kPage - reinterpret_cast<std::uintptr_t>(data) % kPage;
  // It is only advice, so a refusal is no error.
  madvise(static_cast<char*>(data) + skipped, bytes - skipped, MADV_HUGEPAGE);
#endif
}

}  // namespace seawall
