// Bienstock's (2006) rounds between an implementor, which is the engine, and the adversaries in the
// problem's Cuts, from a feasible anchor.
//
// The adversaries are asked about a running average, in which the newest iterate has the weight
// `averaging`. If a cap is only known by its tangents, that point is first pulled back towards the
// anchor until it is feasible, so that every round gives a true upper bound.
#pragma once

#include "engine/search.hpp"
#include "engine/terms/cuts.hpp"

namespace seawall {

class Game {
 public:
  Game(Search& search, const Vector& anchor, double averaging);

  // Plays one round, and says whether another could do better.
  bool play();

 private:
  bool take_turn();
  bool tighten(const Step& step);
  bool refine_others(const Vector& x, const Step* step, bool thorough);
  bool ask(const Vector& point, const Vector& x, bool thorough);
  bool examine_ray(const Vector& direction);
  Vector pulled_back(const Vector& point) const;

  Search& search_;
  Vector anchor_, average_, x_;
  double averaging_;
  std::vector<Cuts*> players_;
};

}  // namespace seawall
