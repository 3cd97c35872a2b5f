// The lengths by which the dual function turns its norms into squares.
#include <algorithm>
#include <cmath>

#include "engine/dual/dual_function.hpp"
#include "engine/terms/term.hpp"

namespace seawall {

// A norm under a limit starts at the limit's level. If it stands alone under a cap, that length
// states the cap exactly, and any other would tighten it.
void DualFunction::add_radii() {
  Vector levels = -Vector::Map(parts.constants.data(), parts.pieces());
  std::vector<int> company(parts.pieces());
  levels[0] = 0, company[0] = 2;
  for (const Leaf& leaf : parts.leaves) company[leaf.piece] += leaf.root == kNoRoot;
  for (const RootOfSquares& root : parts.roots) ++company[root.piece];
  for (const Choice& choice : parts.choices) ++company[choice.parent];
  for (const Choice& choice : parts.choices) {
    for (Index piece = choice.first; piece < choice.first + choice.count; ++piece) {
      levels[piece] += levels[choice.parent] / choice.weight;
      company[piece] += company[choice.parent] - 1;
    }
  }
  for (const RootOfSquares& root : parts.roots) {
    const double level = levels[root.piece] / root.weight;
    radii_.push_back(level > 0 ? Radius{root, level, company[root.piece] == 1}
                               : Radius{root, 0.3 * root.term->unit(), false});
  }
}

double DualFunction::norm_under(const Radius& radius) const {
  double total = radius.root.constant;
  for (const Square& square : squares_) {
    if (square.radius != &radius) continue;
    const Leaf& leaf = *square.leaf;
    if (square.has_factors()) {
      const double specific = leaf.rates->dot((response_.x - *leaf.center).cwiseAbs2());
      total += leaf.weight * (specific + square.exposures().squaredNorm());
    } else {
      Matrix slopes;
      total += leaf.weight * std::pow(piece_values(slopes)[leaf.inner], 2);
    }
  }
  return std::sqrt(total);
}

// A secant step on the logarithm, where the last two misses allow one.
double DualFunction::settle_norms() {
  double largest = 0;
  if (has_norms()) sum_weights();
  for (Radius& radius : radii_) {
    if (radius.is_fixed) continue;
    const RootOfSquares& root = radius.root;
    const double norm = std::max(norm_under(radius), 1e-3 * radius.length);
    const double log_length = std::log(radius.length), miss = std::log(norm / radius.length);
    const double rate = (radius.last_miss - miss) / (log_length - radius.last_log);
    const double move = radius.last_miss != 0 && rate > 0.05 && rate < 2 ? miss / rate : miss;
    const double importance = prices[first_piece + root.piece] * root.weight;
    radius.last_log = log_length;
    radius.last_miss = miss;
    largest = std::max(largest, std::abs(miss) * std::min(importance * norm / scale_, 1.0));
    radius.length *= std::exp(std::clamp(move, -7.0, 2.0));
  }
  return largest;
}

}  // namespace seawall
