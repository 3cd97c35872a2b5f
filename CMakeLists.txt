cmake_minimum_required(VERSION 3.21)
project(seawall LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# Ask the compiler, not the host: a cross or universal build has another target.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
#if !defined(__x86_64__) && !defined(_M_X64)
#error
#endif
int main() {}" SEAWALL_X86_64)
if(SEAWALL_X86_64)
  set(default_isas baseline avx2 avx512)
else()
  set(default_isas baseline)
endif()
set(SEAWALL_ISAS "${default_isas}" CACHE STRING "Instruction sets to build a module for")
option(SEAWALL_WERROR "Treat warnings as errors" OFF)
option(SEAWALL_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(MSVC)
  set(flags_avx2 /arch:AVX2)
  set(flags_avx512 /arch:AVX512)
  set(warnings /W3 /bigobj $<$<BOOL:${SEAWALL_WERROR}>:/WX>)
else()
  set(flags_avx2 -mavx2 -mfma)
  set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl)
  set(warnings -Wall -Wextra -Wshadow $<$<BOOL:${SEAWALL_WERROR}>:-Werror>)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 reports its own AVX-512 intrinsics as uninitialised.
    list(APPEND flags_avx512 -Wno-maybe-uninitialized -Wno-uninitialized)
  endif()
endif()

# Eigen's hand-written AVX-512 products take a minute to compile, and no hot path uses them.
set(eigen_options
  EIGEN_DONT_PARALLELIZE EIGEN_USE_AVX512_GEMM_KERNELS=0 EIGEN_USE_AVX512_TRSM_KERNELS=0)

file(GLOB sources CONFIGURE_DEPENDS cpp/*/*.cpp)
list(FILTER sources EXCLUDE REGEX "cpp/cpu/")
if(NOT MSVC)
  # Eigen vectorises by itself, so -O3 only lengthens the build.
  string(REPLACE "-O3" "-O2" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")
endif()

# Each folder compiles as one unit, so Eigen is parsed once for it. File-local names must
# therefore differ within a folder.
foreach(source IN LISTS sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME group)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpp/cpu/features.cpp)
target_compile_options(_cpu PRIVATE ${warnings})
install(TARGETS _cpu DESTINATION seawall/kernels)

foreach(isa IN LISTS SEAWALL_ISAS)
  set(module _native_${isa})
  pybind11_add_module(${module} ${sources})
  set_target_properties(${module} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  target_include_directories(${module} PRIVATE cpp)
  target_include_directories(${module} SYSTEM PRIVATE cpp/third_party/eigen)
  target_compile_definitions(${module} PRIVATE SEAWALL_MODULE=${module} ${eigen_options})
  target_compile_options(${module} PRIVATE ${warnings} ${flags_${isa}})
  target_link_libraries(${module} PRIVATE Threads::Threads)
  if(SEAWALL_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${module} PRIVATE ${sanitizers} -O1 -UNDEBUG)
    target_link_options(${module} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${module} DESTINATION seawall/kernels)
endforeach()
