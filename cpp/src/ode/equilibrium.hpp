// The equilibria f(x) = 0 of an autonomous system, by Newton's method: x <- x - J(x)^-1 f(x). One
// is stable if each eigenvalue z of the Jacobian J has Re z < 0, or |1 + z| < 1 in discrete time.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "ode/batch_state.hpp"

namespace epiuq::compartments {

using State = std::vector<double>;

// Equilibria count only if they keep the path's conserved totals, and are isolated within those.
class Equilibria {
 public:
  Equilibria(const System& system, const Tape& tape);
  ~Equilibria();

  // Takes one path's inputs and held step() values from the registers. Only the `moving`
  // compartments are unknowns; the others keep their amounts in `state`.
  void select(const Row* registers, std::size_t lane, const State& state,
              std::span<const std::size_t> moving);

  // Whether any of them has a slope at the state.
  bool moves();
  // The stable equilibrium, if any, about which the system is nearly linear as far as the state.
  std::optional<State> nearby();
  // The stable equilibrium, if any, that Newton's method finds from the state, however far it is.
  std::optional<State> reachable();
  // The same, if searches from the state and from high and low prevalence all agree on it. `start`
  // is where the path began.
  std::optional<State> unique(const State& start);
  // Where the path ends from the state, if its flows have no cycle; see stiff_limit.hpp.
  std::optional<State> drained(double first_step, double rtol);

  // The rate of a counter's flow at a state of the selected path.
  double inflow(const State& state, std::size_t counter);

  // In arithmetic operations, so far.
  double work() const;

 private:
  class Newton;
  std::unique_ptr<Newton> newton_;
};

}  // namespace epiuq::compartments
