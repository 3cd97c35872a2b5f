// A convex function that is known only through an adversary.
#pragma once

#include <deque>

#include "engine/terms/term.hpp"

namespace seawall {

// An adversary's reply: the tangent of one case's loss at a point.
struct Cut {
  Vector point;
  double value;
  Vector slope;
  // What the worst loss at the point cannot exceed, unless this case is known to be the worst.
  std::optional<double> bound;
  Owner reply;  // the host's own record of it

  double claim() const { return bound.value_or(value); }
};

// Takes x, by how much the reply may fall short of its bound, and whether it must prove that much.
using Adversary = std::function<Cut(const Vector& x, double accuracy, bool thorough)>;

// The adversary's worst loss, relaxed to the highest of the cuts that it has made. A solve asks for
// more accuracy only while its gap is open. Wherever the adversary has stopped short of the worst
// case, the value is its proved bound and not its best attack.
class Cuts : public Term {
 public:
  // `rates` are the typical slopes. An adversary that `is_exact` is never asked for less than all.
  Cuts(Adversary adversary, Vector rates, Vector corner, bool is_exact);

  double value(const Vector& x) override { return last_reply(x).claim(); }
  Support lower(Program& program, Row& row, double weight) override;
  void add_tangent(const Vector& x, double weight, Minorant& total) override;
  void begin(const Vector& x, const Structure& structure) override;
  bool refine(const Vector& x, const Step* step, bool thorough) override;
  void survey(Place, Structure&) const override {}
  const Vector* breakpoint() const override { return corner_.size() ? &corner_ : nullptr; }

  Cut reply(const Vector& x, bool thorough);
  // The reply on which the value at x rests.
  Cut last_reply(const Vector& x);
  bool is_accurate(const Cut& cut) const { return cut.claim() - cut.value <= accuracy_; }
  // Asks for more accuracy from now on, if the reply to x leaves room for any.
  bool sharpen(const Vector& x);
  // Keeps the replies that raise the relaxation at x by more than `threshold`, and says how much.
  double add(const std::vector<Cut>& replies, const Vector& x, double threshold = 0);
  void drop_idle();
  double relaxed_value(const Vector& x) const;

  struct Kept {
    Cut cut;
    double constant, share = 0;
    Index idle = 0;
  };
  const std::vector<Kept>& kept() const { return kept_; }

 private:
  struct Remembered {
    Cut cut;
    double accuracy;  // that was asked of it
  };

  Size size_in(const Vector& units) override;
  Remembered* recall(const Vector& x);

  Adversary adversary_;
  Vector rates_, corner_;
  bool is_exact_;
  double accuracy_ = 0;
  std::deque<Remembered> replies_;
  std::vector<Kept> kept_;
  std::vector<Vector> averages_;
  Index rounds_ = 0;
};

// A term that is known only by its tangents, so that its programs are linear.
TermPtr make_linearized(TermPtr term);

}  // namespace seawall
