#pragma once

#include "common/types.hpp"

namespace seawall {

// Trades from `weights` to the target, and holds that through some periods while it drifts. Each
// row of the ledger gets the weights, the net return, the turnover and the cost. Returns how many
// periods there were, since the last is the one in which all wealth is lost, if any.
Index hold(Vector& weights, const VectorIn& target, const VectorIn& cost_rates,
           const RowMatrixIn& returns, Eigen::Ref<RowMatrix> ledger);

}  // namespace seawall
