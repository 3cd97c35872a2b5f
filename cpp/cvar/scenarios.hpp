#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "common/types.hpp"
#include "simd/loops.hpp"

namespace seawall {

// A view of the caller's matrix of returns, one scenario a row, in float32 or float64 with any
// strides. It is read in place and checked as it is read, and all arithmetic is in float64. One
// view serves one thread.
class Scenarios {
 public:
  // `report_fault` is called on meeting an entry that is not finite or is too large, and must
  // throw.
  explicit Scenarios(const ScenarioLayout& layout, std::function<void()> report_fault = {})
      : layout_(layout), report_fault_(std::move(report_fault)) {}

  Index rows() const { return layout_.rows; }
  Index columns() const { return layout_.columns; }
  RowList all() const { return {nullptr, rows()}; }

  // Each listed row's loss, -row . x. The first pass over all the rows checks every entry.
  void losses(const VectorIn& x, RowList list, Vector& out);
  // The same with no check but for what it returns: whether the losses and any norms are finite.
  bool write_losses(const VectorIn& x, RowList list, double* out, float* norms) const;
  // The length of each row. Asking makes sure that every entry has been checked.
  const float* norms();

  // The sum of weights[i] times row list[i]. The list must be explicit, as below. Successive tails
  // share most of their rows, so the last sum is kept and only the differences are read.
  Vector weighted_sum(RowList list, const double* weights);
  Vector fresh_sum(RowList list, const double* weights) const;
  // The same with a weight for every row, of which few are not zero.
  Vector sparse_sum(const Vector& weights) const;

  // Writes `sign` times some entries to the first columns of the target. The columns ascend.
  void gather(RowList list, const Indices& columns, double sign, RowMatrix& target) const;
  // Copies row list[i] to row places[i] of the target.
  void copy_rows(RowList list, const Index* places, RowMatrix& target) const;
  // The weighted sum of the outer products of the rows' deviations from their weighted mean.
  Matrix scatter_matrix(RowList list, const VectorIn& weights, const Indices& columns) const;

  // These are judged from a few rows: the mean, and the size of a typical asset's return on a unit.
  const Vector& rough_mean();
  double typical_entry(const Vector& units);

  // In column order a pass reads only the assets that are held.
  bool has_cheap_passes(const VectorIn& x) const;
  // Keeps a copy in that order, unless it would be large.
  void prepare_for_many_passes();

 private:
  template <class Function>
  void with_data(Function function) const {
    layout_.single_precision ? function(static_cast<const float*>(layout_.data))
                             : function(static_cast<const double*>(layout_.data));
  }
  bool rows_are_contiguous() const { return layout_.column_stride == 1; }
  void require_sound(bool is_sound) const;

  ScenarioLayout layout_;
  std::function<void()> report_fault_;
  Eigen::VectorXf norms_;
  Vector rough_mean_, typical_entries_;
  std::shared_ptr<const Scenarios> by_column_;
  Owner column_copy_;
  struct {
    std::vector<Index> rows;
    std::vector<double> weights;
    Vector sum;
    int updates = 0;
  } last_;
};

}  // namespace seawall
