#include "vertex/annealing.hpp"

#include <cmath>
#include <random>

#include "linalg/linalg.hpp"

namespace seawall {
namespace {

constexpr int kSweeps = 150;
// Temperatures, in units of the slope that a sign feels when the others are random.
constexpr double kHottest = 2, kColdest = 0.02;
// A flip that loses this many temperatures is too unlikely to be worth a random number.
constexpr double kHopeless = 12;
// A gain below this share of the hottest temperature is rounding, and could make a climb cycle.
constexpr double kLeastGain = 1e-12;

// A sign vector with its value and the slope in each sign.
struct Walker {
  Walker(const Matrix& couplings, const Vector& c, const Vector& start)
      : Q(&couplings),
        signs(start),
        slopes(c + product(couplings.transpose(), start)),
        value(start.dot(slopes + c) / 2) {}

  double gain(Index j) const { return -2 * signs[j] * slopes[j]; }

  void flip(Index j) {
    value += gain(j);
    signs[j] = -signs[j];
    slopes += 2 * signs[j] * Q->col(j);
  }

  void climb(double least_gain) {
    for (bool moved = true; moved;) {
      moved = false;
      for (Index j = 0; j < signs.size(); ++j) {
        if (gain(j) > least_gain) flip(j), moved = true;
      }
    }
  }

  const Matrix* Q;
  Vector signs, slopes;
  double value;
};

void cool(Walker& walker, double hottest, double coldest, std::mt19937& random) {
  const double cooling = std::pow(coldest / hottest, 1.0 / kSweeps);
  double heat = hottest;
  for (int sweep = 0; sweep < kSweeps; ++sweep, heat *= cooling) {
    for (Index j = 0; j < walker.signs.size(); ++j) {
      const double loss = -walker.gain(j) / heat;
      if (loss < kHopeless && double(random()) * (1 + std::exp(loss)) < 0x1p32) walker.flip(j);
    }
  }
}

// `base` with the run of `donor`'s signs that helps it most. Where the signs are shocks in the
// order of time, distant ones hardly interact, so two paths are often each better in one part.
Walker spliced(Walker base, const Vector& donor) {
  Walker probe = base;
  double lowest = probe.value, best_rise = 0;
  Index after_lowest = 0, first = 0, end = 0;
  for (Index j = 0; j < donor.size(); ++j) {
    if (probe.signs[j] == donor[j]) continue;
    probe.flip(j);
    if (probe.value < lowest) lowest = probe.value, after_lowest = j + 1;
    if (probe.value - lowest > best_rise) {
      best_rise = probe.value - lowest, first = after_lowest, end = j + 1;
    }
  }
  for (Index j = first; j < end; ++j) {
    if (base.signs[j] != donor[j]) base.flip(j);
  }
  return base;
}

}  // namespace

Vector anneal_signs(const Matrix& Q, const Vector& c, const Vector& start, Index runs, Stop& stop) {
  const Vector felt = (Q.colwise().squaredNorm().transpose() + c.cwiseAbs2()).cwiseSqrt();
  const double hottest = kHottest * felt.maxCoeff(), coldest = kColdest * felt.mean();
  if (!(coldest > 0)) return start;
  const double least_gain = kLeastGain * hottest;
  std::mt19937 random(1);
  Walker best(Q, c, start);
  Vector signs(c.size());
  for (Index run = 0; run < runs && !stop.expired(); ++run) {
    for (Index j = 0; j < signs.size(); ++j) signs[j] = random() & 1 ? 1 : -1;
    Walker other(Q, c, signs);
    cool(other, hottest, coldest, random);
    other.climb(least_gain);
    if (other.value > best.value) std::swap(best, other);
    for (const double side : {1.0, -1.0}) {
      Walker child = spliced(best, side * other.signs);
      child.climb(least_gain);
      if (child.value > best.value + least_gain) best = child;
    }
  }
  return best.signs;
}

}  // namespace seawall
