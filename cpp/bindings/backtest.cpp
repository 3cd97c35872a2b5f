#include "backtest/hold.hpp"
#include "bindings/bindings.hpp"

namespace seawall {
namespace {

// Gives the drifted weights, and the end of the rows that were written.
auto bound_hold(const VectorIn& held, const VectorIn& target, const VectorIn& rates,
                const RowMatrixIn& returns, Eigen::Ref<RowMatrix> ledger, Index first, Index last) {
  const Index n = held.size(), count = last - first;
  require(target.size() == n && rates.size() == n && returns.cols() == n &&
              ledger.cols() == n + 3 && first >= 0 && count > 0 && last <= returns.rows() &&
              last <= ledger.rows(),
          "the shapes disagree");
  Vector weights = held;
  const Index periods = hold(weights, target, rates, returns.middleRows(first, count),
                             ledger.middleRows(first, count));
  return std::make_pair(std::move(weights), first + periods);
}

const Registration backtest_bindings([](py::module_& module) { module.def("hold", &bound_hold); });

}  // namespace
}  // namespace seawall
