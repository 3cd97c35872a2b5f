#pragma once

#include <chrono>

#include "common/basics.hpp"

namespace seawall {

// A time limit, and a hook through which the host can interrupt a long kernel by throwing.
// Use it only on the thread that called the kernel.
class Stop {
 public:
  explicit Stop(double seconds = kInfinity, void (*poll)() = nullptr)
      : seconds_(seconds), poll_(poll) {}

  bool expired() {
    const double elapsed = std::chrono::duration<double>(Clock::now() - start_).count();
    if (poll_ && elapsed > last_poll_ + kPollSeconds) {
      last_poll_ = elapsed;
      poll_();
    }
    return elapsed > seconds_;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr double kPollSeconds = 0.05;

  Clock::time_point start_ = Clock::now();
  double seconds_;
  void (*poll_)();
  double last_poll_ = 0;
};

struct OutOfTime {};

// One factorisation can take many times the limit. While a scope lives, the long loops of the
// linear algebra on its thread heed the stop, by throwing OutOfTime.
class StopScope {
 public:
  explicit StopScope(Stop& stop) : outer_(current_) { current_ = &stop; }
  StopScope(const StopScope&) = delete;
  ~StopScope() { current_ = outer_; }

  static void check() {
    if (current_ && current_->expired()) throw OutOfTime();
  }

 private:
  static inline thread_local Stop* current_ = nullptr;
  Stop* outer_;
};

}  // namespace seawall
