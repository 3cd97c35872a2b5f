#include "common/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <system_error>
#include <thread>
#include <vector>

namespace seawall {
namespace {

constexpr double kOperationsPerThread = 4e5;
std::atomic<int> configured_threads{1};

}  // namespace

void set_thread_count(int count) { configured_threads = std::max(count, 1); }

int thread_count() { return configured_threads; }

void parallel_for(Index tasks, double operations, Task task) {
  const auto threads = static_cast<int>(
      std::min({double(thread_count()), double(tasks), operations / kOperationsPerThread}));
  if (threads <= 1) {
    for (Index i = 0; i < tasks; ++i) task(i);
    return;
  }
  std::atomic<Index> next{0};
  std::vector<std::exception_ptr> failures(threads);
  const auto work = [&](int worker) {
    try {
      for (Index i = next++; i < tasks; i = next++) task(i);
    } catch (...) {
      failures[worker] = std::current_exception();
      next = tasks;
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(threads);
  try {
    for (int worker = 1; worker < threads; ++worker) helpers.emplace_back(work, worker);
  } catch (const std::system_error&) {
    // The system has no more threads to give; those that started do all the work.
  }
  work(0);
  for (auto& helper : helpers) helper.join();
  for (const auto& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

}  // namespace seawall
