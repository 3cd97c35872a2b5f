#include "cvar/selection.hpp"

#include <algorithm>
#include <cmath>

#include "simd/loops.hpp"

namespace seawall {
namespace {

constexpr Index kSortBelow = 96, kSelectedBelow = 400;
// Caps that sum to one but for rounding do not exceed it.
constexpr double kWholeMass = 1 + 1e-11;

// The positions of the values from `low` to `high` that have a cap.
std::vector<Index> positions_within(const VectorIn& values, Caps caps, double low, double high) {
  constexpr Index kChunk = 2048;
  Index found[kChunk + kPaddedWidth];
  std::vector<Index> positions;
  for (Index first = 0; first < values.size(); first += kChunk) {
    Index* end =
        found + loops().find_within(values.data(), first, std::min(first + kChunk, values.size()),
                                    low, high, found);
    if (!caps.shared) end = std::remove_if(found, end, [&](Index i) { return !(caps[i] > 0); });
    positions.insert(positions.end(), found, end);
  }
  return positions;
}

double quantile_by_sorting(const VectorIn& values, Caps caps, double mass) {
  std::vector<std::pair<double, double>> entries;
  for (Index i = 0; i < values.size(); ++i) {
    if (caps[i] > 0) entries.emplace_back(values[i], caps[i]);
  }
  if (entries.empty()) return values.minCoeff();
  std::sort(entries.begin(), entries.end(), [](auto& a, auto& b) { return a.first > b.first; });
  for (const auto& [value, cap] : entries) {
    if ((mass -= cap) < 0) return value;
  }
  return entries.back().first;
}

// With one cap the quantile has a known rank. Partitioning without branches finds it quickest.
double quantile_by_rank(const VectorIn& values, double cap, double mass) {
  Index size = values.size(), rank = Index(std::min(mass / cap, double(size - 1)));
  Vector room(2 * size);
  double *above = room.data(), *below = above + size;
  for (const double* from = values.data();;) {
    // The pivot is the one of five that should lie just beyond the rank, towards the middle.
    double some[5];
    for (Index k = 0; k < 5; ++k) some[k] = from[k * (size - 1) / 4];
    std::sort(some, some + 5);
    const double pivot = some[3 - std::min<Index>(3 * rank / size, 2)];
    Index higher = 0, lower = 0;
    for (Index i = 0; i < size; ++i) {
      const double value = above[higher] = below[lower] = from[i];
      higher += value > pivot;
      lower += value < pivot;
    }
    if (rank >= higher && rank < size - lower) return pivot;
    from = rank < higher ? above : below;
    if (rank >= higher) rank -= size - lower;
    size = from == above ? higher : lower;
  }
}

// A sample brackets the quantile, and few values lie within the bracket (Floyd and Rivest, 1975).
// NaN if the sample misled.
double quantile_by_sample(const VectorIn& values, double cap, double mass) {
  const Index size = values.size(), step = Index(std::cbrt(double(size))) | 1;
  Vector some(block_count(size, step));
  for (Index k = 0; k < some.size(); ++k) some[k] = values[k * step];
  const double one = 1, rank = std::floor(std::min(mass / cap, double(size - 1)));
  const double place = rank / double(step), count = double(some.size());
  const double error = 3 * std::sqrt(place * (1 - place / count) + 1);
  const Caps each{&one, true};
  const double high = place < error ? kInfinity : upper_quantile(some, each, place - error);
  const double low =
      place + error >= count ? -kInfinity : upper_quantile(some, each, place + error);
  const double above =
      double(positions_within(values, each, std::nextafter(high, kInfinity), kInfinity).size());
  const std::vector<Index> inside = positions_within(values, each, low, high);
  if (rank < above || rank >= above + double(inside.size())) return std::nan("");
  some.resize(inside.size());
  for (Index k = 0; k < some.size(); ++k) some[k] = values[inside[k]];
  return quantile_by_rank(some, 1, rank - above);
}

// Narrows the search to one bin of a histogram. Outliers fall in the end bins, since at first the
// range comes from a sample.
double quantile_by_histogram(const VectorIn& values, Caps caps, double mass, int depth) {
  const Index size = values.size();
  if (caps.shared && size <= kSortBelow) return quantile_by_rank(values, caps[0], mass);
  if (size <= kSortBelow || depth > 8) return quantile_by_sorting(values, caps, mass);
  double low = values[0], high = values[0];
  for (Index i = 0, step = depth == 0 ? size / 64 : 1; i < size; i += step) {
    low = std::min(low, values[i]);
    high = std::max(high, values[i]);
  }
  if (low == high && depth > 0) return low;
  const int bins = int(std::min<Index>(size / 8, 2048));
  const double scale = (bins - 1) / (high - low), last = bins - 1;
  if (!(scale > 0 && scale < kInfinity))
    return quantile_by_histogram(values, caps, mass, depth + 1);
  const auto bin_of = [&](Index i) {
    return int(std::max(0.0, std::min((values[i] - low) * scale, last)));
  };

  std::vector<double> masses(bins, 0.0);
  // A shared cap is counted, which is exact, and multiplied afterwards.
  for (Index i = 0; i < size; ++i) masses[bin_of(i)] += caps.shared ? 1 : caps.values[i];
  const double unit = caps.shared ? caps[0] : 1;
  int chosen = 0;
  double above = 0, passed = 0;
  for (int bin = bins - 1; bin >= 0 && !(passed * unit > mass); --bin) {
    if (masses[bin] == 0) continue;
    chosen = bin;
    above = passed;
    passed += masses[bin];
  }
  const auto inside = positions_where(size, [&](Index i) { return bin_of(i) == chosen; });
  Vector kept(inside.size()), kept_caps(inside.size());
  Index count = 0;
  for (const Index i : inside) {
    kept[count] = values[i];
    kept_caps[count] = caps[i];
    count += caps[i] > 0;
  }
  if (count == 0) return values.minCoeff();
  return quantile_by_histogram(kept.head(count), {kept_caps.data(), caps.shared},
                               mass - above * unit, depth + 1);
}

// The highest losses, copied out so that the work of selection is done on few.
struct Shortlist {
  double cut = -kInfinity;  // no loss below it is listed
  std::vector<Index> rows;
  Vector losses, own_caps;

  Caps caps() const { return {own_caps.data(), own_caps.size() == 1}; }
};

// A sample suggests a cut that keeps the tail and `spare` more. Empty if that would not pay, or if
// the sample misled.
Shortlist shortlist(const VectorIn& losses, Caps caps, Index spare) {
  const Index size = losses.size(),
              step = std::max<Index>(Index(std::cbrt(double(size)) / 1.5), 1) | 1;
  if (size < 3000) return {};
  const Index sampled = (size + step - 1) / step;
  Vector values(sampled), masses(caps.shared ? 1 : sampled);
  for (Index k = 0; k < sampled; ++k) values[k] = losses[k * step];
  for (Index k = 0; k < masses.size(); ++k) masses[k] = caps[k * step] * double(step);
  const double var = upper_quantile(values, {masses.data(), caps.shared}, 1);
  const double above = double((values.array() >= var).count()), one = 1;
  const double rank = above + (caps.shared ? 4 : 8) * std::sqrt(above) + 8 + double(spare / step);
  if (rank > 0.5 * double(sampled)) return {};

  Shortlist list;
  list.cut = upper_quantile(values, {&one, true}, rank);
  list.rows = positions_within(losses, caps, list.cut, kInfinity);
  const Index count = Index(list.rows.size());
  list.losses.resize(count);
  list.own_caps.resize(caps.shared ? 1 : count);
  for (Index k = 0; k < count; ++k) list.losses[k] = losses[list.rows[k]];
  for (Index k = 0; k < list.own_caps.size(); ++k) list.own_caps[k] = caps[list.rows[k]];
  const double mass = list.own_caps.sum() * double(caps.shared ? count : 1);
  return mass > kWholeMass + 1e-9 ? list : Shortlist{};
}

void renumber(std::vector<Index>& positions, const Shortlist& list) {
  for (Index& position : positions) position = list.rows[position];
}

// Solves for the alpha at which the weights sum to one, by Newton's method inside a bracket.
double balance(const Eigen::ArrayXd& losses, const Eigen::ArrayXd& caps, double mass, double var,
               double width) {
  double low = var - width, high = var + width, alpha = var;
  for (int iteration = 0; iteration < 100; ++iteration) {
    const auto ramp = ((losses - alpha) * (0.5 / width) + 0.5).max(0).min(1);
    const double excess = (caps * ramp).sum() - mass;
    if (std::abs(excess) <= 1e-14) break;
    (excess > 0 ? low : high) = alpha;
    // This is 1 on the ramp and 0 off it, without the branch that a comparison would take.
    const double slope = (caps * (1e200 * (ramp - ramp.square())).min(1)).sum() * (0.5 / width);
    const double newton = alpha + excess / slope;
    const double next = newton > low && newton < high ? newton : 0.5 * (low + high);
    if (next == alpha || newton == alpha) break;
    alpha = next;
  }
  return alpha;
}

TailWeights exact_tail_of(const VectorIn& losses, Caps caps) {
  const double var = upper_quantile(losses, caps, kWholeMass);
  TailWeights tail{0, var, {}, {}};
  tail.rows = positions_within(losses, caps, var, kInfinity);
  double above = 0, tied = 0;
  for (const Index i : tail.rows) {
    (losses[i] > var ? above : tied) += caps[i];
    tail.value += caps[i] * (losses[i] - var);
  }
  tail.value += var;
  const double share = 1 - above > kWholeMass - 1 ? (1 - above) / tied : 0;
  tail.weights.reserve(tail.rows.size());
  for (const Index i : tail.rows)
    tail.weights.push_back(losses[i] > var ? caps[i] : share * caps[i]);
  return tail;
}

SmoothedTail smoothed_tail_of(const VectorIn& losses, Caps caps, double least_width,
                              Index band_size) {
  const double var = upper_quantile(losses, caps, kWholeMass);
  const double width = std::max(
      least_width, band_size > 0 ? reach_of_nearest(losses, caps, nullptr, var, band_size) : 0);
  if (!(width > 1e-14 * std::abs(var))) return {exact_tail_of(losses, caps), 0, {}, {}};

  // Alpha is within one width of the VaR, so only losses within two can be on the parabola.
  const auto rows = positions_within(losses, caps, var - 2 * width, kInfinity);
  Eigen::ArrayXd near(rows.size()), near_caps(rows.size());
  Index count = 0;
  double above = 0;
  for (const Index i : rows) {
    const bool is_near = losses[i] < var + 2 * width;
    near[count] = losses[i];
    near_caps[count] = caps[i];
    count += is_near;
    above += is_near ? 0 : caps[i];
  }
  const double alpha = balance(near.head(count), near_caps.head(count), 1 - above, var, width);

  SmoothedTail tail{{0, alpha, rows, std::vector<double>(rows.size())}, width, rows, {}};
  tail.curvatures.resize(rows.size());
  size_t kept = 0, curved = 0;
  for (const Index i : rows) {
    const double z = losses[i] - alpha,
                 ramp = std::max(0.0, std::min(z * (0.5 / width) + 0.5, 1.0));
    tail.value += caps[i] * (width * ramp * ramp + std::max(z - width, 0.0));
    tail.rows[kept] = tail.band[curved] = i;
    tail.weights[kept] = caps[i] * ramp;
    tail.curvatures[curved] = caps[i] * (0.5 / width);
    kept += ramp > 0;
    curved += (ramp > 0) & (ramp < 1);
  }
  tail.value += alpha;
  tail.rows.resize(kept);
  tail.weights.resize(kept);
  tail.band.resize(curved);
  tail.curvatures.resize(curved);
  return tail;
}

}  // namespace

Vector tail_caps(double beta, const VectorIn& probabilities, Index count) {
  if (probabilities.size() == 0)
    return Vector::Constant(1, 1 / std::max(double(count) * (1 - beta), 0.5));
  if (beta == 1) return 2 * (probabilities.array() > 0).cast<double>();
  return (probabilities / (1 - beta)).cwiseMin(2);
}

std::vector<Index> spread_sample(Index count, Index size, const VectorIn& probabilities) {
  const double golden_ratio = (std::sqrt(5.0) - 1) / 2;
  std::vector<Index> rows(size);
  Index row = 0;
  double passed = 0, jitter = 0;
  for (Index k = 0; k < size; ++k) {
    const double place = (double(k) + jitter) / double(size);
    jitter += golden_ratio - (jitter + golden_ratio >= 1);
    if (probabilities.size() == 0) row = std::min(Index(place * double(count)), count - 1);
    while (probabilities.size() > 0 && row < count - 1 && passed + probabilities[row] <= place) {
      passed += probabilities[row++];
    }
    rows[k] = row;
  }
  return rows;
}

double upper_quantile(const VectorIn& values, Caps caps, double mass) {
  if (caps.shared && values.size() <= kSelectedBelow)
    return quantile_by_rank(values, caps[0], mass);
  const double found = caps.shared ? quantile_by_sample(values, caps[0], mass) : std::nan("");
  return std::isnan(found) ? quantile_by_histogram(values, caps, mass, 0) : found;
}

double reach_of_nearest(const VectorIn& losses, Caps caps, const float* norms, double center,
                        Index count) {
  const Index step = std::max<Index>(1, count / 128) | 1;
  Vector closeness((losses.size() + step - 1) / step);
  Index size = 0;
  for (Index i = 0; i < losses.size(); i += step) {
    closeness[size] =
        -std::abs(losses[i] - center) / (norms ? std::max(double(norms[i]), 1e-38) : 1);
    size += caps[i] > 0 && losses[i] != center;
  }
  const double one = 1;
  return size == 0 ? 0 : -upper_quantile(closeness.head(size), {&one, true}, double(count / step));
}

std::vector<Index> nearest_rows(const VectorIn& losses, const float* norms, double var,
                                Index count) {
  const Index step = std::max<Index>(1, count / 1024) | 1;
  Vector margins((losses.size() + step - 1) / step);
  for (Index k = 0; k < margins.size(); ++k) {
    margins[k] = (losses[k * step] - var) / std::max(double(norms[k * step]), 1e-38);
  }
  const double one = 1;
  const double margin = std::min(upper_quantile(margins, {&one, true}, double(count / step)), 0.0);
  return positions_where(losses.size(),
                         [&](Index i) { return losses[i] - var >= margin * norms[i]; });
}

TailWeights exact_tail(const VectorIn& losses, Caps caps) {
  const Shortlist list = shortlist(losses, caps, 0);
  if (list.rows.empty()) return exact_tail_of(losses, caps);
  TailWeights tail = exact_tail_of(list.losses, list.caps());
  renumber(tail.rows, list);
  return tail;
}

SmoothedTail smoothed_tail(const VectorIn& losses, Caps caps, double least_width, Index band_size) {
  const Index spare = band_size > 0 ? 2 * band_size : losses.size() / 16;
  if (const Shortlist list = shortlist(losses, caps, spare); !list.rows.empty()) {
    SmoothedTail tail = smoothed_tail_of(list.losses, list.caps(), least_width, band_size);
    if (tail.width > 0 && tail.threshold - tail.width >= list.cut) {
      renumber(tail.rows, list);
      renumber(tail.band, list);
      return tail;
    }
  }
  return smoothed_tail_of(losses, caps, least_width, band_size);
}

}  // namespace seawall
