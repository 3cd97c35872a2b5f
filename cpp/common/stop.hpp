#pragma once

#include <chrono>

#include "common/types.hpp"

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

}  // namespace seawall
