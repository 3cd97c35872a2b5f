#include "cone/simplex.hpp"

#include <algorithm>
#include <cmath>

#include "cvar/selection.hpp"
#include "linalg/linalg.hpp"

namespace seawall {
namespace {

constexpr double kSlopeTolerance = 1e-12;
constexpr double kLeastPivot = 1e-9;
constexpr double kLongestStep = 1e7;

class Simplex {
 public:
  Simplex(const KinkedFunction& function, Vector x, std::vector<Index> basis)
      : f_(function),
        x_(std::move(x)),
        basis_(std::move(basis)),
        edges_(Matrix::Identity(x_.size(), x_.size())),
        sides_(Vector::Ones(f_.offsets.size())),
        rates_(f_.offsets.size()) {
    for (Index j = 0; j < x_.size(); ++j) {
      if (const Index k = basis_[j]; k != kNoKink) {
        edges_(j, j) = 1 / f_.normals(j, k);
        sides_[k] = 0;
      }
    }
    meet_basis(f_.offsets + f_.shifts);
    residuals_ = f_.offsets + f_.shifts;
    add_transposed_product(f_.normals, x_, residuals_);
    sides_ = (residuals_.array() > 0).select(sides_, -sides_);
    refresh_gradient();
  }

  std::optional<KinkedMinimum> run(Stop& stop) {
    const Index patience = 100 + 40 * x_.size();
    for (Index pivots = 0; pivots < patience && !stop.expired(); ++pivots) {
      Edge edge = steepest_edge();
      if (edge.place < 0) {
        refresh_gradient();
        if ((edge = steepest_edge()).place < 0) return conclude(pivots);
      }
      if (!follow(edge)) break;
    }
    return std::nullopt;
  }

 private:
  // Leaving the kink at `place` in the basis for its side `sign` lowers the function at `rate`.
  struct Edge {
    Index place = -1;
    double sign = 0, rate = 0;
  };

  double weight_at(Index place) const {
    return basis_[place] == kNoKink ? 0 : f_.weights[basis_[place]];
  }

  Vector nonbasic_slopes() const { return sides_.cwiseMax(0).cwiseProduct(f_.weights); }

  void refresh_gradient() { gradient_ = f_.cost + product(f_.normals, nonbasic_slopes()); }

  // One step of iterative refinement towards the point where the basic kinks meet.
  double meet_basis(const Vector& offsets) {
    Vector misses = Vector::Zero(x_.size());
    for (Index j = 0; j < x_.size(); ++j) {
      if (const Index k = basis_[j]; k != kNoKink) {
        misses[j] = f_.normals.col(k).dot(x_) + offsets[k];
      }
    }
    add_transposed_product(edges_.transpose(), misses, x_, -1);
    return max_abs(misses);
  }

  Edge steepest_edge() const {
    const Vector pulls = product(edges_.transpose(), gradient_);
    Edge best;
    double steepest = 0;
    for (Index j = 0; j < pulls.size(); ++j) {
      const double rate = std::max(pulls[j], -pulls[j] - weight_at(j));
      if (!(rate > kSlopeTolerance)) continue;
      const double steepness = rate * rate / edges_.col(j).squaredNorm();
      if (steepness > steepest) {
        steepest = steepness;
        best = {j, pulls[j] > 0 ? -1.0 : 1.0, rate};
      }
    }
    return best;
  }

  // Goes along an edge to the kink at which the function stops falling, and makes that one basic.
  bool follow(const Edge& edge) {
    const double length = edges_.col(edge.place).norm();
    const Vector direction = edges_.col(edge.place) * (edge.sign / length);
    rates_.setZero();
    add_transposed_product(f_.normals, direction, rates_);

    std::vector<Index> met;
    Vector earliness, gains;
    for (;; horizon_ *= 6) {
      if (!(horizon_ < kLongestStep)) return false;
      overshoots_ = sides_.cwiseProduct(residuals_ + horizon_ * rates_);
      met = positions_where(sides_.size(), [&](Index k) { return overshoots_[k] < 0; });
      earliness.resize(met.size());
      gains.resize(met.size());
      for (Index i = 0; i < gains.size(); ++i) {
        const Index k = met[i];
        const double approach = -sides_[k] * rates_[k];
        const bool is_real = approach > 1e-3 * kLeastPivot;
        gains[i] = is_real ? approach * f_.weights[k] : 0;
        earliness[i] = is_real ? std::min(residuals_[k] / rates_[k], 0.0) : -horizon_;
      }
      if (gains.sum() > edge.rate / length * (1 - 1e-12)) break;
    }
    const double step = -upper_quantile(earliness, {gains.data(), false}, edge.rate / length);
    Index entering = kNoKink;
    for (Index i = 0; i < gains.size(); ++i) {
      const Index k = met[i];
      if (gains[i] == 0 || -earliness[i] > step) continue;
      if (-earliness[i] < step) {
        set_side(k, -sides_[k]);
      } else if (entering == kNoKink || std::abs(rates_[k]) > std::abs(rates_[entering])) {
        entering = k;
      }
    }
    if (entering == kNoKink || std::abs(rates_[entering]) < kLeastPivot) return false;
    x_ += step * direction;
    residuals_ += step * rates_;
    horizon_ = std::max({2 * step, 0.3 * horizon_, 1e-12});
    exchange(edge, entering);
    return true;
  }

  void set_side(Index k, double side) {
    const double change = std::max(side, 0.0) - std::max(sides_[k], 0.0);
    if (change != 0) gradient_ += change * f_.weights[k] * f_.normals.col(k);
    sides_[k] = side;
  }

  void exchange(const Edge& edge, Index entering) {
    if (basis_[edge.place] != kNoKink) set_side(basis_[edge.place], edge.sign);
    set_side(basis_[edge.place] = entering, 0);
    const Vector slopes = product(edges_.transpose(), f_.normals.col(entering));
    const Vector own = edges_.col(edge.place) / slopes[edge.place];
    for (Index j = 0; j < slopes.size(); ++j) edges_.col(j) -= slopes[j] * own;
    edges_.col(edge.place) = own;
  }

  // The slopes do not depend on the offsets, so they are right without the shifts too.
  std::optional<KinkedMinimum> conclude(Index pivots) {
    Vector slopes = nonbasic_slopes(), imbalance = gradient_;
    for (int round = 0; round < 2; ++round) {
      meet_basis(f_.offsets);
      const Vector pulls = product(edges_.transpose(), imbalance);
      for (Index j = 0; j < pulls.size(); ++j) {
        if (const Index k = basis_[j]; k != kNoKink) {
          const double slope = std::clamp(slopes[k] - pulls[j], 0.0, f_.weights[k]);
          imbalance += (slope - slopes[k]) * f_.normals.col(k);
          slopes[k] = slope;
        }
      }
    }
    if (!(max_abs(imbalance) < 1e-10 && meet_basis(f_.offsets) < 1e-11)) return std::nullopt;
    return KinkedMinimum{x_, std::move(slopes), pivots};
  }

  const KinkedFunction& f_;
  Vector x_;
  std::vector<Index> basis_;
  // The inverse of the basis: column j moves off the kink basis_[j] and stays on the others.
  Matrix edges_;
  // A kink's side is 1 above it, -1 below it and 0 in the basis. The gradient is of the first kind.
  Vector sides_, residuals_, gradient_;
  Vector rates_, overshoots_;
  // How far ahead to look for kinks at first. Few are met within the usual step.
  double horizon_ = 0.05;
};

}  // namespace

std::optional<KinkedMinimum> minimize_kinked(const KinkedFunction& function, Vector x,
                                             std::vector<Index> basis, Stop& stop) {
  return Simplex(function, std::move(x), std::move(basis)).run(stop);
}

}  // namespace seawall
