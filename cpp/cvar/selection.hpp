// CVaR is the largest q . losses with q summing to one and 0 <= q <= caps, where a scenario's cap
// is its probability over 1 - beta. These functions find that q without sorting.
#pragma once

#include <algorithm>
#include <vector>

#include "common/parallel.hpp"
#include "common/types.hpp"

namespace seawall {

// One cap for each scenario, or a single one that all share.
struct Caps {
  const double* values;
  bool shared;

  double operator[](Index i) const { return values[shared ? 0 : i]; }
};

inline Caps caps_of(const Vector& caps) { return {caps.data(), caps.size() == 1}; }

// The most probability that the tail may give each scenario or, without probabilities, one cap that
// all share. No cap above 1 binds, so stopping at 2 changes nothing and gives beta = 1 a meaning.
Vector tail_caps(double beta, const VectorIn& probabilities, Index count);

// One scenario from each of `size` equally likely runs of rows. That is fair to sorted and
// regime-ordered data, and the jitter within a run is fair to periodic data.
std::vector<Index> spread_sample(Index count, Index size, const VectorIn& probabilities);

// The positions in a range that pass a test, found without an unpredictable branch.
template <class Test>
std::vector<Index> positions_between(Index begin, Index end, const Test& test) {
  constexpr Index kChunk = 1024;
  Index found[kChunk];
  std::vector<Index> positions;
  for (Index first = begin; first < end; first += kChunk) {
    Index count = 0;
    for (Index i = first, last = std::min(end, first + kChunk); i < last; ++i) {
      found[count] = i;
      count += test(i);
    }
    positions.insert(positions.end(), found, found + count);
  }
  return positions;
}

template <class Test>
std::vector<Index> positions_where(Index size, Test test) {
  constexpr Index kTask = 65536;
  if (size <= 2 * kTask) return positions_between(0, size, test);
  std::vector<std::vector<Index>> parts(block_count(size, kTask));
  parallel_for(Index(parts.size()), 4.0 * double(size), [&](Index task) {
    parts[task] = positions_between(task * kTask, std::min((task + 1) * kTask, size), test);
  });
  size_t count = 0;
  for (const auto& part : parts) count += part.size();
  std::vector<Index> positions;
  positions.reserve(count);
  for (const auto& part : parts) positions.insert(positions.end(), part.begin(), part.end());
  return positions;
}

// The largest value at which the caps of the values from the top, its own included, exceed `mass`;
// failing that, the smallest value that has a cap. The values must be finite.
double upper_quantile(const VectorIn& values, Caps caps, double mass);

// About how far from `center` the nearest `count` other losses reach, judged from a sample.
// Given `norms`, each distance is in units of its row's.
double reach_of_nearest(const VectorIn& losses, Caps caps, const float* norms, double center,
                        Index count);

// The rows whose loss reaches `var`, and those that come nearest in units of their own norm: about
// `count` in all.
std::vector<Index> nearest_rows(const VectorIn& losses, const float* norms, double var,
                                Index count);

struct TailWeights {
  double value;      // the CVaR, exact or smoothed
  double threshold;  // the VaR, or the smoothed problem's alpha
  std::vector<Index> rows;
  std::vector<double> weights;
};

// Scenarios tied at the VaR share what is left of the mass in proportion to their caps.
TailWeights exact_tail(const VectorIn& losses, Caps caps);

// The minimum over alpha of alpha + sum of caps[i] rho(losses[i] - alpha), where rho is max(z, 0)
// with its corner rounded by a parabola between -width and width (Zhu, 2008, equation 6.5).
struct SmoothedTail : TailWeights {
  double width;
  std::vector<Index> band;         // the scenarios on the parabola
  std::vector<double> curvatures;  // their caps times rho's second derivative
};

// Uses `least_width`, or more if that is needed to bring about `band_size` scenarios into the band.
// If both leave it at zero, the result is the exact tail with an empty band.
SmoothedTail smoothed_tail(const VectorIn& losses, Caps caps, double least_width, Index band_size);

}  // namespace seawall
