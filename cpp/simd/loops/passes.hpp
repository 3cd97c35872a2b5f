// Passes over a matrix of scenarios, with a loop for each shape and layout.
#pragma once

#include "simd/loops/views.hpp"

namespace seawall::SEAWALL_ISA {

constexpr Index kLanes = 8;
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

constexpr Index rows_ahead(Index columns) { return 1 + 160 / columns; }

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
void losses_by_row(const Scalar* data, const ScenarioLayout& layout, const double* x, RowList list,
                   Index first, Index end, double* out, float* norms) {
  const Index n = layout.columns, whole = (n - 1) / kLanes * kLanes;
  // The last load overlaps the one before it, with no weight on the entries already counted.
  Lanes last = lanes_at(x + n - kLanes);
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
                      SEAWALL_PREFETCH(streams.later[k] + n - 1);
                      const Lanes entries = lanes_at(streams.rows[k] + n - kLanes);
                      sums[k] = folded(entries * last);
                      squares[k] = folded(entries.square());
                    }
                    for (Index j = 0; j < whole; j += kLanes) {
                      const Half low = lanes_at<kLanes / 2>(x + j),
                                 high = lanes_at<kLanes / 2>(x + j + kLanes / 2);
                      SEAWALL_UNROLL
                      for (Index k = 0; k < kStreams; ++k) {
                        SEAWALL_PREFETCH(streams.later[k] + j);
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
void losses_of_short_rows(const Scalar* data, const ScenarioLayout& layout, const double* x,
                          RowList list, Index first, Index end, double* out, float* norms) {
  const Index n = layout.columns, second = n - kLanes;
  const Lanes front = lanes_at(x);
  Lanes back = lanes_at(x + second);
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
void losses_of_few(const Scalar* data, const ScenarioLayout& layout, const double* x, RowList held,
                   RowList list, Index first, Index end, double* out) {
  for_each_stream(data, layout.row_stride, list, first, end, 2, [&](const auto& streams) {
    double sums[kStreams] = {};
    for (Index h = 0; h < held.size; ++h) {
      const Index j = held.numbers[h];
      SEAWALL_UNROLL
      for (Index k = 0; k < kStreams; ++k) {
        SEAWALL_PREFETCH(streams.later[k] + j);
        sums[k] -= x[j] * streams.rows[k][j];
      }
    }
    SEAWALL_UNROLL
    for (Index k = 0; k < kStreams; ++k) out[streams.positions[k]] = sums[k];
  });
}

// Reads only the columns in `read`.
template <class Scalar>
void losses_by_column(const Scalar* data, const ScenarioLayout& layout, const double* x,
                      RowList read, RowList list, Index first, Index end, double* out,
                      float* norms) {
  const Index size = end - first;
  // Summed apart from `out`, whose alignment would decide which entries round as vectors do.
  Eigen::ArrayXd losses = Eigen::ArrayXd::Zero(size);
  Eigen::ArrayXd squares = Eigen::ArrayXd::Zero(norms ? size : 0), picked(size);
  const auto add = [&](const auto& entries, double weight) {
    if (weight != 0) losses -= weight * entries;
    if (norms) squares += entries.square();
  };
  const auto column = [&](Index k) { return data + read[k] * layout.column_stride; };
  const auto span = [&](Index k) { return span_at(column(k) + first, size); };
  const bool contiguous = !list.numbers && layout.row_stride == 1;
  Index k = 0;
  for (; contiguous && k + kStreams <= read.size; k += kStreams) {
    losses -= x[read[k]] * span(k) + x[read[k + 1]] * span(k + 1) + x[read[k + 2]] * span(k + 2) +
              x[read[k + 3]] * span(k + 3);
    if (norms)
      squares +=
          span(k).square() + span(k + 1).square() + span(k + 2).square() + span(k + 3).square();
  }
  for (; k < read.size; ++k) {
    if (contiguous) {
      add(span(k), x[read[k]]);
    } else {
      const Scalar* entries = column(k);
      for (Index i = 0; i < size; ++i) picked[i] = entries[list[first + i] * layout.row_stride];
      add(picked, x[read[k]]);
    }
  }
  Eigen::ArrayXd::Map(out + first, size) = losses;
  if (norms) Eigen::Map<Eigen::ArrayXf>(norms + first, size) = squares.sqrt().cast<float>();
}

template <class Scalar>
void add_rows(const Scalar* data, const ScenarioLayout& layout, RowList list, const double* weights,
              double* sum) {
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
    double* total = sum;
    Index j = 0;
    for (; j + kLanes <= n; j += kLanes) {
      SEAWALL_PREFETCH(next + j);
      Eigen::Map<Lanes>(total + j) += weight * lanes_at(row + j);
    }
    SEAWALL_PREFETCH(next + n - 1);
    for (; j < n; ++j) total[j] += weight * row[j];
  }
}

template <class Function>
EIGEN_ALWAYS_INLINE void with_entries(const ScenarioLayout& layout, Function function) {
  layout.single_precision ? function(static_cast<const float*>(layout.data))
                          : function(static_cast<const double*>(layout.data));
}

inline void losses(const ScenarioLayout& layout, const double* x, RowList held, RowList list,
                   Index first, Index end, double* out, float* norms) {
  with_entries(layout, [&](const auto* data) {
    if (layout.column_stride != 1 || layout.columns < kLanes) {
      const RowList read = norms ? RowList{nullptr, layout.columns} : held;
      losses_by_column(data, layout, x, read, list, first, end, out, norms);
    } else if (layout.columns <= 2 * kLanes) {
      losses_of_short_rows(data, layout, x, list, first, end, out, norms);
    } else if (norms) {
      losses_by_row<true>(data, layout, x, list, first, end, out, norms);
    } else if (held.size * kLanes <= layout.columns) {
      losses_of_few(data, layout, x, held, list, first, end, out);
    } else {
      losses_by_row<false>(data, layout, x, list, first, end, out, norms);
    }
  });
}

inline void add_scenarios(const ScenarioLayout& layout, RowList list, const double* weights,
                          double* sum) {
  with_entries(layout, [&](const auto* data) { add_rows(data, layout, list, weights, sum); });
}

}  // namespace seawall::SEAWALL_ISA
