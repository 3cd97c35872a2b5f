// What a view remembers about its matrix: that it has been checked, its sizes, and a faster copy.
#include <algorithm>
#include <stdexcept>

#include "common/memory.hpp"
#include "cvar/scenarios.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

// Rows' norms are kept in float32, which ends near 3e38.
constexpr double kLargestEntry = 1e30;
constexpr Index kLargestCopy = Index(1) << 28;

std::vector<Index> evenly_spaced(Index count, Index most) {
  std::vector<Index> rows;
  for (Index i = 0; i < count; i += count / most + 1) rows.push_back(i);
  return rows;
}

}  // namespace

void Scenarios::require_sound(bool is_sound) const {
  if (is_sound) return;
  if (report_fault_) report_fault_();
  throw std::invalid_argument("the scenarios must be finite");
}

void Scenarios::losses(const VectorIn& x, RowList list, Vector& out) {
  resize_large(out, list.size);
  if (list.numbers || norms_.size() > 0) {
    const bool by_column = by_column_ && !list.numbers && has_cheap_passes(x);
    return require_sound(
        (by_column ? *by_column_ : *this).write_losses(x, list, out.data(), nullptr));
  }
  Eigen::VectorXf norms;
  resize_large(norms, rows());
  require_sound(write_losses(x, list, out.data(), norms.data()));
  norms_ = std::move(norms);
}

const float* Scenarios::norms() {
  if (Vector unused; norms_.size() == 0) losses(Vector::Zero(columns()), all(), unused);
  return norms_.data();
}

Vector Scenarios::sparse_sum(const Vector& weights) const {
  std::vector<Index> used(weights.size() + 1);
  std::vector<double> own(weights.size() + 1);
  Index count = 0;
  for (Index i = 0; i < weights.size(); ++i) {
    used[count] = i;
    count += (own[count] = weights[i]) != 0;
  }
  return fresh_sum({used.data(), count}, own.data());
}

const Vector& Scenarios::rough_mean() {
  if (rough_mean_.size() > 0) return rough_mean_;
  const std::vector<Index> sample = evenly_spaced(rows(), 64);
  const Vector weights = Vector::Constant(sample.size(), 1 / double(sample.size()));
  return rough_mean_ = weighted_sum(listed(sample), weights.data());
}

double Scenarios::typical_entry(const Vector& units) {
  // Rare events may show in none of a few rows.
  for (const Index most : {Index(24), Index(4096), rows()}) {
    if (typical_entries_.size() > 0 && !typical_entries_.isZero(0)) break;
    const std::vector<Index> sample = evenly_spaced(rows(), most);
    Vector sizes = Vector::Zero(columns());
    with_data([&](const auto* data) {
      for (const Index i : sample) {
        const auto* row = data + i * layout_.row_stride;
        for (Index j = 0; j < columns(); ++j) sizes[j] += std::abs(row[j * layout_.column_stride]);
      }
    });
    sizes /= double(sample.size());
    require_sound((sizes.array() < kLargestEntry).all());
    typical_entries_ = std::move(sizes);
  }
  return typical_size(typical_entries_.cwiseProduct(units));
}

bool Scenarios::has_cheap_passes(const VectorIn& x) const {
  return (by_column_ || layout_.row_stride == 1) && 2 * (x.array() != 0).count() < x.size();
}

void Scenarios::prepare_for_many_passes() {
  const Index bytes = rows() * columns() * (layout_.single_precision ? 4 : 8);
  if (by_column_ || layout_.row_stride == 1 || bytes > kLargestCopy) return;
  with_data([&](const auto* data) {
    using Scalar = std::remove_const_t<std::remove_pointer_t<decltype(data)>>;
    const auto copy = std::make_shared<Eigen::Matrix<Scalar, Eigen::Dynamic, 1>>();
    resize_large(*copy, rows() * columns());
    constexpr Index kRows = 128;
    for (Index first = 0; first < rows(); first += kRows) {
      const Index count = std::min(kRows, rows() - first);
      for (Index j = 0; j < columns(); ++j) {
        const Scalar* from = data + first * layout_.row_stride + j * layout_.column_stride;
        Scalar* to = copy->data() + j * rows() + first;
        for (Index i = 0; i < count; ++i) to[i] = from[i * layout_.row_stride];
      }
    }
    column_copy_ = copy;
    by_column_ = std::make_shared<Scenarios>(
        ScenarioLayout{copy->data(), layout_.single_precision, rows(), columns(), 1, rows()});
  });
}

}  // namespace seawall
