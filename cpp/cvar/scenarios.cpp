#include "cvar/scenarios.hpp"

#include <algorithm>
#include <cmath>

#include "common/linalg.hpp"
#include "common/parallel.hpp"

namespace seawall {
namespace {

constexpr Index kLanes = 8;
constexpr Index kRowsPerTask = 4096;
using Lanes = Eigen::Array<double, kLanes, 1>;

template <class Scalar>
EIGEN_ALWAYS_INLINE auto lanes_at(const Scalar* data) {
  return Eigen::Map<const Eigen::Array<Scalar, kLanes, 1>>(data).template cast<double>();
}

template <class Scalar>
auto span_at(const Scalar* data, Index size) {
  return Eigen::Map<const Eigen::Array<Scalar, Eigen::Dynamic, 1>>(data, size)
      .template cast<double>();
}

// One core cannot fill the memory bus unless it asks for data well before it needs it.
EIGEN_ALWAYS_INLINE void fetch_early([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address, 0, 2);
#endif
}

Index rows_ahead(Index columns) { return 1 + 512 / columns; }

// Needs contiguous rows of at least kLanes entries.
template <bool kWithNorms, class Scalar>
void losses_by_row(const Scalar* data, const Scenarios::Layout& layout, const VectorIn& x,
                   RowList list, Index first, Index end, double* out, float* norms) {
  const Index n = layout.columns, whole = (n - 1) / kLanes * kLanes, ahead = rows_ahead(n);
  // The last load overlaps the one before it, with no weight on the entries already counted.
  Lanes last = lanes_at(x.data() + n - kLanes);
  last.head(whole + kLanes - n).setZero();
  // Two distant rows at a time keep two streams of memory in flight.
  const Index half = (end - first + 1) / 2;
  for (Index i = first; i < first + half; ++i) {
    const Index k = std::min(i + half, end - 1);
    const Scalar *a = data + list[i] * layout.row_stride, *b = data + list[k] * layout.row_stride;
    const Scalar* next_a = data + list[std::min(i + ahead, list.size - 1)] * layout.row_stride;
    const Scalar* next_b = data + list[std::min(k + ahead, list.size - 1)] * layout.row_stride;
    fetch_early(next_a + n - 1);
    fetch_early(next_b + n - 1);
    Lanes sum_a = lanes_at(a + n - kLanes) * last, sum_b = lanes_at(b + n - kLanes) * last;
    Lanes squares_a = lanes_at(a + n - kLanes).square(),
          squares_b = lanes_at(b + n - kLanes).square();
    for (Index j = 0; j < whole; j += kLanes) {
      fetch_early(next_a + j);
      fetch_early(next_b + j);
      const Lanes weights = lanes_at(x.data() + j), from_a = lanes_at(a + j),
                  from_b = lanes_at(b + j);
      sum_a += from_a * weights;
      sum_b += from_b * weights;
      if constexpr (kWithNorms) {
        squares_a += from_a.square();
        squares_b += from_b.square();
      }
    }
    out[i] = -sum_a.sum();
    out[k] = -sum_b.sum();
    if constexpr (kWithNorms) {
      norms[i] = float(std::sqrt(squares_a.sum()));
      norms[k] = float(std::sqrt(squares_b.sum()));
    }
  }
}

// Skips the assets that are not held, unless the norms need them.
template <class Scalar>
void losses_by_column(const Scalar* data, const Scenarios::Layout& layout, const VectorIn& x,
                      RowList list, Index first, Index end, double* out, float* norms) {
  const Index size = end - first;
  Eigen::Map<Eigen::ArrayXd> losses(out + first, size);
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(norms ? size : 0), picked(size);
  losses.setZero();
  const auto add = [&](const auto& entries, double weight) {
    if (weight != 0) losses -= weight * entries;
    if (norms) squares += entries.square();
  };
  for (Index j = 0; j < layout.columns; ++j) {
    if (x[j] == 0 && !norms) continue;
    const Scalar* column = data + j * layout.column_stride;
    if (!list.numbers && layout.row_stride == 1) {
      add(span_at(column + first, size), x[j]);
    } else {
      for (Index i = 0; i < size; ++i) picked[i] = column[list[first + i] * layout.row_stride];
      add(picked, x[j]);
    }
  }
  if (norms) Eigen::Map<Eigen::ArrayXf>(norms + first, size) = squares.sqrt().cast<float>();
}

template <class Scalar>
void add_rows(const Scalar* data, const Scenarios::Layout& layout, RowList list,
              const double* weights, VectorOut sum) {
  const Index n = layout.columns, ahead = rows_ahead(n);
  if (layout.column_stride != 1) {
    for (Index j = 0; j < n; ++j) {
      const Scalar* column = data + j * layout.column_stride;
      double even = 0, odd = 0;
      Index i = 0;
      for (; i + 1 < list.size; i += 2) {
        even += weights[i] * column[list[i] * layout.row_stride];
        odd += weights[i + 1] * column[list[i + 1] * layout.row_stride];
      }
      if (i < list.size) even += weights[i] * column[list[i] * layout.row_stride];
      sum[j] += even + odd;
    }
    return;
  }
  for (Index i = 0; i < list.size; ++i) {
    const Scalar* row = data + list[i] * layout.row_stride;
    const Scalar* next = data + list[std::min(i + ahead, list.size - 1)] * layout.row_stride;
    const double weight = weights[i];
    double* total = sum.data();
    Index j = 0;
    for (; j + kLanes <= n; j += kLanes) {
      fetch_early(next + j);
      Eigen::Map<Lanes>(total + j) += weight * lanes_at(row + j);
    }
    fetch_early(next + n - 1);
    for (; j < n; ++j) total[j] += weight * row[j];
  }
}

}  // namespace

void Scenarios::losses(const VectorIn& x, RowList list, double* out, float* norms) const {
  const double operations = double(list.size) * double(columns());
  parallel_for(block_count(list.size, kRowsPerTask), operations, [&](Index task) {
    const Index first = task * kRowsPerTask, end = std::min(first + kRowsPerTask, list.size);
    with_data([&](const auto* data) {
      if (!rows_are_contiguous() || columns() < kLanes) {
        losses_by_column(data, layout_, x, list, first, end, out, norms);
      } else if (norms) {
        losses_by_row<true>(data, layout_, x, list, first, end, out, norms);
      } else {
        losses_by_row<false>(data, layout_, x, list, first, end, out, norms);
      }
    });
  });
}

Vector Scenarios::weighted_sum(RowList list, const double* weights) const {
  constexpr Index kRows = kRowsPerTask / 4;
  Matrix sums = Matrix::Zero(columns(), block_count(list.size, kRows));
  parallel_for(sums.cols(), double(list.size) * double(columns()), [&](Index task) {
    const Index first = task * kRows;
    const RowList part = list.part(first, std::min(kRows, list.size - first));
    // A private total, since neighbouring tasks' columns share cache lines.
    Vector total = Vector::Zero(columns());
    with_data([&](const auto* data) { add_rows(data, layout_, part, weights + first, total); });
    sums.col(task) = total;
  });
  return sums.rowwise().sum();
}

RowMatrix Scenarios::gather(RowList list, const IndicesIn& columns) const {
  RowMatrix result(list.size, columns.size());
  const Indices offsets = columns * layout_.column_stride;
  with_data([&](const auto* data) {
    for (Index i = 0; i < list.size; ++i) {
      const auto* row = data + list[i] * layout_.row_stride;
      const auto* next = data + list[std::min(i + 4, list.size - 1)] * layout_.row_stride;
      for (Index j = 0; j < offsets.size(); ++j) {
        fetch_early(next + offsets[j]);
        result(i, j) = row[offsets[j]];
      }
    }
  });
  return result;
}

Matrix Scenarios::scatter_matrix(RowList list, const VectorIn& weights,
                                 const IndicesIn& columns) const {
  constexpr Index kRows = 512;
  const Index n = columns.size();
  Matrix scatter = Matrix::Zero(n, n);
  Vector origin = Vector::Zero(n), sum = Vector::Zero(n);
  for (Index first = 0; first < list.size; first += kRows) {
    const Index size = std::min(kRows, list.size - first);
    RowMatrix rows = gather(list.part(first, size), columns);
    // Measuring from a point near the mean avoids cancellation without a second pass.
    if (first == 0) origin = transposed_product(rows, Vector::Constant(size, 1 / double(size)));
    rows.rowwise() -= origin.transpose();
    add_transposed_product(rows, weights.segment(first, size), sum);
    add_gram(rows, weights.segment(first, size), scatter);
  }
  if (const double total = weights.sum(); total > 0) {
    for (Index j = 0; j < n; ++j) scatter.col(j) -= (sum[j] / total) * sum;
  }
  mirror_lower(scatter);
  return scatter;
}

}  // namespace seawall
