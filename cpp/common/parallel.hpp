#pragma once

#include <functional>

#include "common/types.hpp"

namespace seawall {

void set_thread_count(int count);
int thread_count();

// Runs task(0) ... task(tasks - 1), on several threads if `operations` (about one for each
// multiply-add) repays starting them. Callers cut work into tasks whose size does not depend on
// the thread count and add partial results in task order, so threads never change a result.
// No thread outlives the call, which keeps the library safe across fork.
void parallel_for(Index tasks, double operations, const std::function<void(Index)>& task);

inline Index block_count(Index size, Index block) { return (size + block - 1) / block; }

}  // namespace seawall
