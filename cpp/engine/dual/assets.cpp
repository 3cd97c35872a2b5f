#include "engine/dual/assets.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace seawall {
namespace {

// Between two corners the best weight solves a smooth equation, in which each corner has a sign.
// The true one is the highest of those solutions, each cut off at the corner to its right. That
// needs no sorting and no branch, and so runs on a block of assets at once.
template <int kWidth>
double respond_block(const Region& region, const std::vector<const Vector*>& corners,
                     const Charges& charges, const Charges& change, double step, Index first,
                     Response& response) {
  using Block = Eigen::Array<double, kWidth, 1>;
  const auto part = [&](const auto& values) { return Block::Map(values.data() + first); };
  const auto ones_where = [](const auto& condition) -> Block {
    return condition.select(Block::Ones(), Block::Zero());
  };
  const Index count = Index(corners.size());
  const bool has_impact = charges.impact.size() > 0;
  const Block curvature = part(charges.curvature) + step * part(change.curvature);
  const Block inverse = curvature.inverse();
  Block impact = Block::Zero(), pull = -part(charges.linear) - step * part(change.linear);
  if (has_impact) impact = 0.75 * (part(charges.impact) + step * part(change.impact));
  std::array<Block, kMostCorners> rates;
  for (Index k = 0; k < count; ++k) {
    rates[k] = part(charges.rates.col(k)) + step * part(change.rates.col(k));
    pull -= rates[k];
  }
  const auto balance = [&](const Block& force) -> Block {
    if (!has_impact) return force * inverse;
    const Block net = force - curvature * part(*corners[0]);
    const Block root = net / (impact + (impact.square() + curvature * net.abs()).sqrt() + 1e-300);
    return part(*corners[0]) + root * root.abs();
  };

  Block x = balance(pull);
  for (Index k = 0; k < count; ++k) {
    Block force = pull + 2 * rates[k];
    for (Index other = 0; other < count; ++other) {
      if (other != k)
        force += 2 * rates[other] * ones_where(part(*corners[other]) >= part(*corners[k]));
    }
    x = x.max(balance(force).min(part(*corners[k])));
  }
  x = x.max(part(region.lower)).min(part(region.upper));

  Block moving = ones_where((x - part(region.lower)).min(part(region.upper) - x) > 0);
  Block paid = x * (part(change.linear) + 0.5 * x * part(change.curvature));
  for (Index k = 0; k < count; ++k) {
    const Block distance = (x - part(*corners[k])).abs();
    paid += part(change.rates.col(k)) * distance;
    moving *= ones_where(distance > 0 || rates[k] <= 0);
  }
  if (has_impact) {
    const Block distance = (x - part(*corners[0])).abs(), root = distance.sqrt() + 1e-100;
    paid += part(change.impact) * distance * root;
    moving *= root / (curvature * root + impact);
  } else {
    moving *= inverse;
  }
  Block::Map(response.x.data() + first) = x;
  Block::Map(response.flexibility.data() + first) = moving;
  return paid.sum();
}

}  // namespace

void Charges::reset(Index assets, Index corners, bool has_impact) {
  linear.setZero(assets);
  curvature.setZero(assets);
  impact.setZero(has_impact ? assets : 0);
  rates.setZero(assets, corners);
}

double respond(const Region& region, const std::vector<const Vector*>& corners,
               const Charges& charges, const Charges& change, double step, Response& response) {
  constexpr int kWide = 4;
  const Index n = region.size();
  response.x.resize(n);
  response.flexibility.resize(n);
  double paid = 0;
  Index j = 0;
  for (; j + kWide <= n; j += kWide) {
    paid += respond_block<kWide>(region, corners, charges, change, step, j, response);
  }
  for (; j < n; ++j) paid += respond_block<1>(region, corners, charges, change, step, j, response);
  return paid;
}

}  // namespace seawall
