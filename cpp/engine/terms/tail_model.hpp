#pragma once

#include "cvar/selection.hpp"
#include "engine/terms/term.hpp"

namespace seawall {

class Tail;

// A quadratic model of the smoothed CVaR about a moving centre, on a sample of a tail's scenarios
// or on all of them.
class TailModel {
 public:
  TailModel(Tail& tail, Index sample_size);

  void narrow_to_watch_list(const Vector& x, const Structure& structure);
  // Follows the textbook definition from here on: this half-width, and caps without a ceiling.
  void fix_width(double width);
  void recenter(const Vector& x);

  // With the centre's width, so that it compares with the centre's value.
  double value(const Vector& x);
  void lower(Program& program, Row& row, double weight);
  // How far a step from the centre to x moves the band's losses, in half-widths.
  double movement(const Vector& x) const;

  double width() const { return smoothed_.width; }
  const Vector& gradient() const { return gradient_; }
  // The sum of the scenarios' weights in it.
  double mass() const { return mass_; }
  // Whether every loss at the centre is the same.
  bool is_riskless() const { return is_riskless_; }

 private:
  void smooth(const Vector& x, double width, Index band_size);
  std::vector<Index> original(std::vector<Index> positions) const;
  Vector centered_gradient() const;
  void find_hessian();
  Vector bent(const Vector& x) const;
  void restrain(bool is_far);
  void lower_to_cone(Program& program, Row& row, double weight) const;

  Tail& tail_;
  Index size_;
  std::vector<Index> rows_;  // empty for all
  Vector caps_;
  double fixed_width_ = 0;

  Vector seen_, losses_, smoothed_at_;
  SmoothedTail smoothed_{};

  Vector center_, gradient_, curvatures_;
  std::vector<Index> band_;
  double center_value_ = 0, center_width_ = 0, bias_ = 0, mass_ = 1;
  bool is_riskless_ = false;
  Curvature hessian_;
  Indices free_;
};

}  // namespace seawall
