#include "cvar/scenarios.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <numeric>

#include "common/linalg.hpp"
#include "common/parallel.hpp"

namespace seawall {
namespace {

constexpr Index kLanes = 8;
constexpr Index kRowsPerTask = 4096;
constexpr int kUpdatesBetweenFreshSums = 32;
using Lanes = Eigen::Array<double, kLanes, 1>;

template <Index kCount = kLanes, class Scalar>
EIGEN_ALWAYS_INLINE auto lanes_at(const Scalar* data) {
  return Eigen::Map<const Eigen::Array<Scalar, kCount, 1>>(data).template cast<double>();
}

template <class Scalar>
auto span_at(const Scalar* data, Index size) {
  return Eigen::Map<const Eigen::Array<Scalar, Eigen::Dynamic, 1>>(data, size)
      .template cast<double>();
}

Index rows_ahead(Index columns) { return 1 + 160 / columns; }

// Walks a range of rows as several distant streams, which keeps more memory in flight.
constexpr Index kStreams = 4;

template <class Scalar>
struct Streams {
  Index positions[kStreams];
  const Scalar *rows[kStreams], *later[kStreams];
};

template <class Scalar, class Visit>
EIGEN_ALWAYS_INLINE void for_each_stream(const Scalar* data, Index stride, RowList list,
                                         Index first, Index end, Index ahead, Visit visit) {
  const Index length = block_count(end - first, kStreams);
  for (Index i = first; i < first + length; ++i) {
    Streams<Scalar> streams;
    SEAWALL_UNROLL
    for (Index k = 0; k < kStreams; ++k) {
      const Index position = streams.positions[k] = std::min(i + k * length, end - 1);
      streams.rows[k] = data + list[position] * stride;
      streams.later[k] = data + list[std::min(position + ahead, list.size - 1)] * stride;
    }
    visit(streams);
  }
}

// Needs contiguous rows of at least kLanes entries.
template <bool kWithNorms, class Scalar>
void losses_by_row(const Scalar* data, const Scenarios::Layout& layout, const VectorIn& x,
                   RowList list, Index first, Index end, double* out, float* norms) {
  const Index n = layout.columns, whole = (n - 1) / kLanes * kLanes;
  // The last load overlaps the one before it, with no weight on the entries already counted.
  Lanes last = lanes_at(x.data() + n - kLanes);
  last.head(whole + kLanes - n).setZero();
  using Half = Eigen::Array<double, kLanes / 2, 1>;
  const auto folded = [](const Lanes& lanes) -> Half {
    return lanes.head<kLanes / 2>() + lanes.tail<kLanes / 2>();
  };
  for_each_stream(data, layout.row_stride, list, first, end, rows_ahead(n),
                  [&](const auto& streams) {
                    Half sums[kStreams], squares[kStreams];
                    SEAWALL_UNROLL
                    for (Index k = 0; k < kStreams; ++k) {
                      fetch_early(streams.later[k] + n - 1);
                      const Lanes entries = lanes_at(streams.rows[k] + n - kLanes);
                      sums[k] = folded(entries * last);
                      squares[k] = folded(entries.square());
                    }
                    for (Index j = 0; j < whole; j += kLanes) {
                      const Half low = lanes_at<kLanes / 2>(x.data() + j),
                                 high = lanes_at<kLanes / 2>(x.data() + j + kLanes / 2);
                      SEAWALL_UNROLL
                      for (Index k = 0; k < kStreams; ++k) {
                        fetch_early(streams.later[k] + j);
                        const Half a = lanes_at<kLanes / 2>(streams.rows[k] + j),
                                   b = lanes_at<kLanes / 2>(streams.rows[k] + j + kLanes / 2);
                        sums[k] += a * low + b * high;
                        if constexpr (kWithNorms) squares[k] += a * a + b * b;
                      }
                    }
                    SEAWALL_UNROLL
                    for (Index k = 0; k < kStreams; ++k) {
                      out[streams.positions[k]] = -sums[k].sum();
                      if constexpr (kWithNorms)
                        norms[streams.positions[k]] = float(std::sqrt(squares[k].sum()));
                    }
                  });
}

// Rows of a few entries are cheap enough that any bookkeeping for them would show.
template <class Scalar>
void losses_of_short_rows(const Scalar* data, const Scenarios::Layout& layout, const VectorIn& x,
                          RowList list, Index first, Index end, double* out, float* norms) {
  const Index n = layout.columns, second = n - kLanes;
  const Lanes front = lanes_at(x.data());
  Lanes back = lanes_at(x.data() + second);
  back.head(kLanes - second).setZero();
  for (Index i = first; i < end; ++i) {
    const Scalar* row = data + list[i] * layout.row_stride;
    const Lanes a = lanes_at(row), b = lanes_at(row + second);
    out[i] = -(a * front + b * back).sum();
    if (norms) norms[i] = float(std::sqrt((a * a + b * b).sum()));
  }
}

// With few assets held, most of a row's cache lines need not be fetched at all.
template <class Scalar>
void losses_of_few(const Scalar* data, const Scenarios::Layout& layout, const VectorIn& x,
                   const std::vector<Index>& held, RowList list, Index first, Index end,
                   double* out) {
  for_each_stream(data, layout.row_stride, list, first, end, 2, [&](const auto& streams) {
    double sums[kStreams] = {};
    for (const Index j : held) {
      SEAWALL_UNROLL
      for (Index k = 0; k < kStreams; ++k) {
        fetch_early(streams.later[k] + j);
        sums[k] -= x[j] * streams.rows[k][j];
      }
    }
    SEAWALL_UNROLL
    for (Index k = 0; k < kStreams; ++k) out[streams.positions[k]] = sums[k];
  });
}

// Skips the assets that are not held, unless the norms need them.
template <class Scalar>
void losses_by_column(const Scalar* data, const Scenarios::Layout& layout, const VectorIn& x,
                      RowList list, Index first, Index end, double* out, float* norms) {
  const Index size = end - first;
  // Summed apart from `out`, whose alignment would decide which entries round as vectors do.
  Eigen::ArrayXd losses = Eigen::ArrayXd::Zero(size);
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(norms ? size : 0), picked(size);
  const auto add = [&](const auto& entries, double weight) {
    if (weight != 0) losses -= weight * entries;
    if (norms) squares += entries.square();
  };
  std::vector<Index> read;
  for (Index j = 0; j < layout.columns; ++j) {
    if (x[j] != 0 || norms) read.push_back(j);
  }
  const auto column = [&](size_t k) { return data + read[k] * layout.column_stride; };
  const auto span = [&](size_t k) { return span_at(column(k) + first, size); };
  const bool contiguous = !list.numbers && layout.row_stride == 1;
  size_t k = 0;
  for (; contiguous && k + kStreams <= read.size(); k += kStreams) {
    losses -= x[read[k]] * span(k) + x[read[k + 1]] * span(k + 1) + x[read[k + 2]] * span(k + 2) +
              x[read[k + 3]] * span(k + 3);
    if (norms)
      squares +=
          span(k).square() + span(k + 1).square() + span(k + 2).square() + span(k + 3).square();
  }
  for (; k < read.size(); ++k) {
    if (contiguous) {
      add(span(k), x[read[k]]);
    } else {
      const Scalar* entries = column(k);
      for (Index i = 0; i < size; ++i) picked[i] = entries[list[first + i] * layout.row_stride];
      add(picked, x[read[k]]);
    }
  }
  std::copy_n(losses.data(), size, out + first);
  if (norms) Eigen::Map<Eigen::ArrayXf>(norms + first, size) = squares.sqrt().cast<float>();
}

template <class Scalar>
void add_rows(const Scalar* data, const Scenarios::Layout& layout, RowList list,
              const double* weights, VectorOut sum) {
  const Index n = layout.columns, ahead = 3 * rows_ahead(n);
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

bool Scenarios::losses(const VectorIn& x, RowList list, double* out, float* norms) const {
  std::vector<Index> held;
  for (Index j = 0; j < columns(); ++j) {
    if (x[j] != 0) held.push_back(j);
  }
  const double operations = double(list.size) * double(columns());
  std::atomic<bool> finite{true};
  parallel_for(block_count(list.size, kRowsPerTask), operations, [&](Index task) {
    const Index first = task * kRowsPerTask, end = std::min(first + kRowsPerTask, list.size);
    with_data([&](const auto* data) {
      if (!rows_are_contiguous() || columns() < kLanes) {
        losses_by_column(data, layout_, x, list, first, end, out, norms);
      } else if (columns() <= 2 * kLanes) {
        losses_of_short_rows(data, layout_, x, list, first, end, out, norms);
      } else if (norms) {
        losses_by_row<true>(data, layout_, x, list, first, end, out, norms);
      } else if (Index(held.size()) * kLanes <= columns()) {
        losses_of_few(data, layout_, x, held, list, first, end, out);
      } else {
        losses_by_row<false>(data, layout_, x, list, first, end, out, norms);
      }
    });
    if (!all_finite(Vector::Map(out + first, end - first)) ||
        (norms && !all_finite(Eigen::VectorXf::Map(norms + first, end - first)))) {
      finite = false;
    }
  });
  return finite;
}

Vector Scenarios::weighted_sum(RowList list, const double* weights) {
  // The rows whose weight differs from last time's, found by merging two ascending lists.
  std::vector<Index> rows;
  std::vector<double> changes;
  const Index known = last_.updates < kUpdatesBetweenFreshSums ? Index(last_.rows.size()) : 0;
  if (2 * list.size < known) return fresh_sum(list, weights);
  const size_t worthwhile = known > 0 ? size_t(list.size) * 3 / 4 : 0;
  for (Index i = 0, k = 0; (i < list.size || k < known) && rows.size() < worthwhile;) {
    const bool is_new = k == known || (i < list.size && list[i] <= last_.rows[k]);
    const bool is_old = i == list.size || (k < known && last_.rows[k] <= list[i]);
    const Index row = is_new ? list[i] : last_.rows[k];
    const double change = (is_new ? weights[i++] : 0) - (is_old ? last_.weights[k++] : 0);
    if (change == 0) continue;
    rows.push_back(row);
    changes.push_back(change);
  }
  if (rows.size() < worthwhile) {
    last_.sum += fresh_sum({rows.data(), Index(rows.size())}, changes.data());
    ++last_.updates;
  } else {
    last_.sum = fresh_sum(list, weights);
    last_.updates = 0;
  }
  last_.rows.assign(list.numbers, list.numbers + list.size);
  last_.weights.assign(weights, weights + list.size);
  return last_.sum;
}

Vector Scenarios::fresh_sum(RowList list, const double* weights) const {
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

void Scenarios::copy_rows(RowList list, const Index* places, RowMatrix& target) const {
  with_data([&](const auto* data) {
    for (Index i = 0; i < list.size; ++i) {
      const auto* row = data + list[i] * layout_.row_stride;
      const auto* next = data + list[std::min(i + 2, list.size - 1)] * layout_.row_stride;
      for (Index j = 0; j < columns(); j += rows_are_contiguous() ? kLanes : 1)
        fetch_early(next + j * layout_.column_stride);
      if (rows_are_contiguous()) {
        target.row(places[i]) = span_at(row, columns()).transpose();
      } else {
        for (Index j = 0; j < columns(); ++j) target(places[i], j) = row[j * layout_.column_stride];
      }
    }
  });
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
  if (const double total = std::accumulate(weights.begin(), weights.end(), 0.0); total > 0) {
    for (Index j = 0; j < n; ++j) scatter.col(j) -= (sum[j] / total) * sum;
  }
  mirror_lower(scatter);
  return scatter;
}

}  // namespace seawall
