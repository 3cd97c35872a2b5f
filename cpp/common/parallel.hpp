#pragma once

#include "common/basics.hpp"

namespace seawall {

void set_thread_count(int count);
int thread_count();
// For a thread that is already one of several: its kernels start no more.
void keep_to_this_thread(bool is_kept);

// Refers to a callable that outlives it. Unlike std::function it brings no library code into the
// files that are compiled for one instruction set.
class Task {
 public:
  template <class Callable>
  Task(const Callable& callable)
      : callable_(&callable),
        call_([](const void* own, Index i) { (*static_cast<const Callable*>(own))(i); }) {}

  void operator()(Index i) const { call_(callable_, i); }

 private:
  const void* callable_;
  void (*call_)(const void*, Index);
};

// Runs task(0) ... task(tasks - 1), on several threads if `operations` (about one for each
// multiply-add) repays starting them. Callers cut work into tasks whose size does not depend on
// the thread count and add partial results in task order, so threads never change a result.
// No thread outlives the call, which keeps the library safe across fork.
void parallel_for(Index tasks, double operations, Task task);

}  // namespace seawall
