// Gram matrices and Cholesky factors, a tile of registers at a time (Goto and van de Geijn, 2008).
// Both sides of these products are the same matrix, so one packed copy serves for both. Eigen's
// general product packs each side, which at our sizes takes as long as multiplying.
#pragma once

#include "common/parallel.hpp"
#include "simd/loops/views.hpp"

namespace seawall::SEAWALL_ISA {

constexpr Index kStrip = kPacket;
constexpr Index kStripsPerTile = 3;
// A tile's strips fit the first cache at this depth, and a task's fit the second.
constexpr Index kDepth = 192;
constexpr Index kStripsPerTask = 240 / kStrip;

using Lane = Eigen::Matrix<double, kStrip, 1>;
using Tile = Eigen::Matrix<double, kStripsPerTile * kStrip, kStrip>;

// Fresh pages can cost more than the arithmetic on them, so each thread keeps one area to reuse.
inline double* scratch(Index size) {
  thread_local Vector area;
  if (area.size() < size) area = Vector(size);
  return area.data();
}

// A matrix cut into strips of kStrip rows, each stored column by column. The last is padded.
class Strips {
 public:
  Strips(Index rows, Index depth)
      : data_(scratch(kStrip * (depth | 1) * block_count(rows, kStrip)), kStrip * (depth | 1),
              block_count(rows, kStrip)) {}

  Index count() const { return data_.cols(); }
  Eigen::Map<Lane> lane(Index strip, Index column) {
    return Eigen::Map<Lane>(&data_(kStrip * column, strip));
  }

  // Up to kStripsPerTile strips from `first`, times the transpose of strip `other`.
  void multiply(Index first, Index other, Index depth, Tile& tile) const {
    switch (count() - first) {
      case 1:
        return multiply<1>(first, other, depth, tile);
      case 2:
        return multiply<2>(first, other, depth, tile);
      default:
        return multiply<kStripsPerTile>(first, other, depth, tile);
    }
  }

 private:
  template <Index kCount>
  void multiply(Index first, Index other, Index depth, Tile& tile) const {
    using namespace Eigen::internal;
    const double *left = data_.col(first).data(), *right = data_.col(other).data();
    const Index stride = data_.rows();
    Packet sums[kCount * kStrip];
    SEAWALL_UNROLL
    for (Packet& sum : sums) sum = pset1<Packet>(0);
    for (Index k = 0; k < depth; ++k, left += kStrip, right += kStrip) {
      Packet lanes[kCount];
      SEAWALL_UNROLL
      for (Index i = 0; i < kCount; ++i) lanes[i] = ploadu<Packet>(left + i * stride);
      SEAWALL_UNROLL
      for (Index j = 0; j < kStrip; ++j) {
        const Packet factor = pset1<Packet>(right[j]);
        SEAWALL_UNROLL
        for (Index i = 0; i < kCount; ++i) {
          sums[j * kCount + i] = pmadd(lanes[i], factor, sums[j * kCount + i]);
        }
      }
    }
    SEAWALL_UNROLL
    for (Index k = 0; k < kCount * kStrip; ++k) {
      pstoreu(&tile(k % kCount * kStrip, k / kCount), sums[k]);
    }
  }

  Eigen::Map<Matrix> data_;
};

EIGEN_ALWAYS_INLINE void fetch_tile(Index row, Index column, const Eigen::Ref<Matrix>& H) {
  if (row + Tile::RowsAtCompileTime >= H.rows()) return;
  for (Index j = 0; j < kStrip; ++j) {
    for (Index i = 0; i <= Tile::RowsAtCompileTime; i += 8)
      SEAWALL_PREFETCH(&H(row + i, column + j));
  }
}

// Adds a tile at (row, column), but only what falls in the lower triangle of H.
inline void add_tile(const Tile& tile, double sign, Index row, Index column,
                     Eigen::Ref<Matrix>& H) {
  const Index height = std::min(tile.rows(), H.rows() - row);
  if (height == tile.rows() && row > column) {
    SEAWALL_UNROLL
    for (Index j = 0; j < kStrip; ++j) {
      H.block<Tile::RowsAtCompileTime, 1>(row, column + j) += sign * tile.col(j);
    }
    return;
  }
  for (Index j = 0; j < std::min(kStrip, H.cols() - column); ++j) {
    for (Index i = row == column ? j : 0; i < height; ++i) {
      H(row + i, column + j) += sign * tile(i, j);
    }
  }
}

// Adds sign * S S' to the lower triangle of H, where S is the strips from `skipped` on.
inline void add_square(const Strips& strips, Index skipped, Index depth, double sign,
                       Eigen::Ref<Matrix> H) {
  const Index count = strips.count() - skipped, tasks = block_count(count, kStripsPerTask);
  parallel_for(tasks, 0.05 * double(H.size()) * double(depth), [&](Index task) {
    // The longest go first. A task owns the tiles that start in its strips.
    const Index first = (tasks - 1 - task) * kStripsPerTask;
    const Index end = std::min(first + kStripsPerTask, count);
    Tile tile;
    for (Index j = 0; j < end; ++j) {
      for (Index i = j < first ? first + j % kStripsPerTile : j; i < end; i += kStripsPerTile) {
        if (count > kStripsPerTask) fetch_tile(i * kStrip, j * kStrip, H);
        strips.multiply(skipped + i, skipped + j, depth, tile);
        add_tile(tile, sign, i * kStrip, j * kStrip, H);
      }
    }
  });
}

// Factorises the first `width` columns of H, and leaves them in `strips` as well.
inline bool factor_panel(Eigen::Ref<Matrix> H, Index width, Strips& strips) {
  using Square = Eigen::Matrix<double, kStrip, kStrip>;
  Tile tile;
  Square pivots = Square::Zero(), block;
  Lane inverses = Lane::Zero();
  for (Index j = 0, column = 0; column < width; ++j, column += kStrip) {
    const Index breadth = std::min(kStrip, width - column);
    for (Index i = j; i < strips.count(); ++i) {
      const Index place = (i - j) % kStripsPerTile, row = i * kStrip;
      const Index height = std::min(kStrip, H.rows() - row);
      if (place == 0) strips.multiply(i, j, column, tile);
      if (i > j && height == kStrip) {
        block = H.block<kStrip, kStrip>(row, column) - tile.middleRows<kStrip>(place * kStrip);
      } else {
        block.setZero();
        for (Index c = 0; c < breadth; ++c) {
          for (Index r = i == j ? c : 0; r < height; ++r) {
            block(r, c) = H(row + r, column + c) - tile(place * kStrip + r, c);
          }
        }
      }
      if (i == j) {
        for (Index c = 0; c < breadth; ++c) {
          Lane lane = block.col(c);
          for (Index k = 0; k < c; ++k) lane -= pivots(c, k) * pivots.col(k);
          if (!(lane[c] > 0 && lane[c] < kInfinity)) return false;
          inverses[c] = 1 / std::sqrt(lane[c]);
          pivots.col(c) = inverses[c] * lane;
          for (Index r = c; r < height; ++r) H(row + r, column + c) = pivots(r, c);
        }
        continue;
      }
      SEAWALL_UNROLL
      for (Index c = 0; c < kStrip; ++c) {
        Lane lane = block.col(c);
        SEAWALL_UNROLL
        for (Index k = 0; k < c; ++k) lane -= pivots(c, k) * block.col(k);
        strips.lane(i, column + c) = block.col(c) = inverses[c] * lane;
      }
      if (height == kStrip) {
        H.block<kStrip, kStrip>(row, column) = block;
      } else {
        H.block(row, column, height, kStrip) = block.topRows(height);
      }
    }
  }
  return true;
}

inline void add_gram(Loops::In rows, const double* weights, Loops::Out sum) {
  const auto A = as_rows(rows);
  auto H = as_columns(sum);
  const Index n = A.cols(), whole = n / kStrip;
  if (A.size() == 0) return;
  Strips strips(n, std::min(kDepth, A.rows()));
  for (Index first = 0; first < A.rows(); first += kDepth) {
    const Index depth = std::min(kDepth, A.rows() - first);
    for (Index k = 0; k < depth; ++k) {
      const double root = std::sqrt(weights[first + k]), *row = A.row(first + k).data();
      for (Index s = 0; s < whole; ++s) {
        strips.lane(s, k) = root * Eigen::Map<const Lane>(row + s * kStrip);
      }
      if (whole < strips.count()) {
        auto last = strips.lane(whole, k);
        last.setZero();
        for (Index j = whole * kStrip; j < n; ++j) last[j % kStrip] = root * row[j];
      }
    }
    add_square(strips, 0, depth, 1, H.topLeftCorner(n, n));
  }
}

inline bool cholesky(Loops::Out matrix) {
  auto H = as_columns(matrix);
  for (Index left = H.rows(); left > 0; left -= kDepth) {
    const Index width = std::min(kDepth, left);
    Strips strips(left, width);
    if (!factor_panel(H.bottomRightCorner(left, left), width, strips)) return false;
    if (left > width) {
      add_square(strips, width / kStrip, width, -1,
                 H.bottomRightCorner(left - width, left - width));
    }
  }
  return true;
}

}  // namespace seawall::SEAWALL_ISA
