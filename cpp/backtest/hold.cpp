#include "backtest/hold.hpp"

#include <cmath>

namespace seawall {

Index hold(Vector& weights, const VectorIn& target, const VectorIn& cost_rates,
           const RowMatrixIn& returns, Eigen::Ref<RowMatrix> ledger) {
  const Index n = weights.size();
  double traded = 0, cost = 0;
  for (Index j = 0; j < n; ++j) {
    traded += std::abs(target[j] - weights[j]);
    cost += std::abs(target[j] - weights[j]) * cost_rates[j];
    weights[j] = target[j];
  }
  for (Index t = 0; t < returns.rows(); ++t, traded = cost = 0) {
    double gain = 0;
    for (Index j = 0; j < n; ++j) gain += (ledger(t, j) = weights[j]) * returns(t, j);
    const bool is_ruined = gain <= -1 || cost >= 1;
    ledger(t, n) = is_ruined ? -1 : gain - cost * (1 + gain);
    ledger(t, n + 1) = traded;
    ledger(t, n + 2) = cost;
    if (is_ruined) return t + 1;
    for (Index j = 0; j < n; ++j) weights[j] = weights[j] * (1 + returns(t, j)) / (1 + gain);
  }
  return returns.rows();
}

}  // namespace seawall
