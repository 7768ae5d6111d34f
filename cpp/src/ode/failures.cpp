#include "ode/failures.hpp"

#include <string>
#include <vector>

#include "program/tape.hpp"

namespace epiuq::compartments {

SimulationError stiff_paths() {
  return SimulationError{
      "the system is stiff: a path would need more than 200,000 steps, because a rate is far "
      "faster than the time span. Remove the fast compartment, or ask for earlier times"};
}

SimulationError unsettled_paths() {
  return SimulationError{
      "the paths do not come to rest, so their long run is unknown: they keep oscillating, as on a "
      "limit cycle, or keep growing, or one rate is so much slower than the others that the steps "
      "run out. Give time_until a horizon=, ask for the law at a late time, or keep such a rate "
      "away from zero with eq.truncate"};
}

SimulationError diverging_paths(const System& system) {
  return SimulationError{
      std::string("most paths diverge, or have a rate that is not a number, before the last time "
                  "asked for. Check the rates: an incidence of beta*S*I needs a beta N times "
                  "smaller than beta*S*I/N") +
      (system.discrete ? "; or use a shorter step, with smaller rates" : "")};
}

SimulationError undefined_output() {
  return SimulationError{
      "the output is not a number on most paths. Look for a root or a logarithm of a negative "
      "amount, or a division of zero by zero, and guard it with max()"};
}

SimulationError chattering_paths(const Observable& observable, std::uint32_t discontinuity) {
  const System& system = *observable.system;
  std::vector<bool> switched;
  switched.reserve(system.terms.size());
  for (std::size_t index = 0; const Term& term : system.terms)
    switched.push_back(observable.tape->places[index++] == discontinuity ||
                       (operands(term.op) > 0 && switched[term.first]) ||
                       (operands(term.op) > 1 && switched[term.second]));
  std::string where;
  for (const Flow& flow : system.flows)
    if (where.empty() && switched[flow.rate] && !flow.name.empty())
      where = " in '" + flow.name + "'";
  return SimulationError{
      "a step()" + where +
      " switches back and forth ever faster, as the paths close in on its level. Make the switch "
      "smooth: replace step(x) by (1 + tanh(x/w))/2, where the width w is about 1% of the level; "
      "for example, step(I - 1000) becomes (1 + tanh((I - 1000)/10))/2"};
}

}  // namespace epiuq::compartments
