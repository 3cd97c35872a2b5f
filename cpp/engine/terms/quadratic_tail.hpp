#pragma once

#include "cvar/selection.hpp"
#include "engine/terms/quadratic.hpp"

namespace seawall {

// The CVaR of a quadratic form over samples of its matrix, which are read in place. Samples are
// merged into groups with a mean matrix, and split until that loses nothing.
class QuadraticTail : public Term {
 public:
  // There is a cap for each sample.
  QuadraticTail(const double* matrices, Vector caps, Vector origin, Owner owner);

  double value(const Vector& x) override { return exact(x).value; }
  Support lower(Program& program, Row& row, double weight) override;
  void add_tangent(const Vector& x, double weight, Minorant& total) override;
  void begin(const Vector& x, const Structure& structure) override;
  bool refine(const Vector& x, const Step* step, bool thorough) override;
  void survey(Place place, Structure& structure) const override;
  const Vector* breakpoint() const override { return &origin_; }
  std::optional<Cap> restate(double level) const override;

  TailWeights exact(const Vector& x) { return exact_tail(variances(x), caps_of(caps_)); }

 private:
  struct Group {
    std::vector<Index> members;
    TermPtr mean;
    double fill = 0.5;  // the share of its cap that it last had
  };

  Size size_in(const Vector& units) override;
  const Vector& variances(const Vector& x);
  FormPtr blend(const std::vector<Index>& samples, const double* weights) const;
  FormPtr mean_of(const std::vector<Index>& samples) const;
  bool split(const Vector& x);
  Support lower_hinges(Program& program, Row& row, double weight, const std::vector<Row>& rows,
                       std::vector<Support> supports);
  Vector group_values(const Vector& x) const;

  Eigen::Map<const RowMatrix> matrices_;  // one a row
  Vector caps_, origin_, units_, known_, variances_, group_caps_;
  Owner owner_;
  std::vector<Group> groups_;
  std::vector<Index> left_out_;
};

}  // namespace seawall
