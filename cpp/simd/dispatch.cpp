#include "simd/dispatch.hpp"

#include "simd/loops.hpp"

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace seawall {

namespace baseline {
extern const Loops kLoops;
}
namespace avx2 {
extern const Loops kLoops;
}
namespace avx512 {
extern const Loops kLoops;
}

namespace {

struct Build {
  const char* name;
  const Loops* loops;
};

const Loops* loops_in_use = &baseline::kLoops;

std::vector<Build> usable_builds() {
#if defined(__x86_64__) && !defined(_MSC_VER)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512vl");
#elif defined(_M_X64)
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const auto has = [](unsigned long long word, unsigned mask) { return (word & mask) == mask; };
  // The system must also save the wide registers on a context switch.
  const unsigned long long saved = has(basic[2], 1u << 27) ? _xgetbv(0) : 0;
  const bool has_avx2 = has(saved, 0x6) && has(basic[2], 1u << 12) && has(extended[1], 1u << 5);
  const bool has_avx512 = has(saved, 0xe6) && has(extended[1], 0xd0030000u);
#else
  const bool has_avx2 = false, has_avx512 = false;
#endif
  std::vector<Build> builds{{"baseline", &baseline::kLoops}};
  [[maybe_unused]] const bool runs_avx2 = has_avx2, runs_avx512 = has_avx2 && has_avx512;
#if defined(SEAWALL_HAS_avx2)
  if (runs_avx2) builds.push_back({"avx2", &avx2::kLoops});
#endif
#if defined(SEAWALL_HAS_avx512)
  if (runs_avx512) builds.push_back({"avx512", &avx512::kLoops});
#endif
  return builds;
}

}  // namespace

const Loops& loops() { return *loops_in_use; }

std::vector<std::string> available_isas() {
  std::vector<std::string> names;
  for (const Build& build : usable_builds()) names.push_back(build.name);
  return names;
}

void use_isa(const std::string& name) {
  for (const Build& build : usable_builds()) {
    if (name == build.name) loops_in_use = build.loops;
  }
}

}  // namespace seawall
