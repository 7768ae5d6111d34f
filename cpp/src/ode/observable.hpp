// Outputs of a system: any functions of its compartments, its inputs, the time and the integrals of
// its rates. They never change the dynamics.
//
// The solver reports only the curves that the outputs read. Each is a sum of compartments, or a
// counter that is added to the system.
#pragma once

#include <memory>
#include <vector>

#include "numerics/matrix.hpp"
#include "ode/batch_state.hpp"
#include "ode/next_generation.hpp"
#include "ode/step_code.hpp"
#include "runtime/on_demand.hpp"

namespace epiuq::compartments {

struct OutputProgram {
  std::vector<Term> terms;
  std::vector<Table> tables{};
  std::vector<std::uint32_t> roots;
  // If it has a size, the roots are its entries, and the one output is its spectral radius.
  NextGeneration next_generation{};

  static OutputProgram of_compartment(std::size_t compartment) {
    return {.terms = {{Op::state, static_cast<std::uint32_t>(compartment)}}, .roots = {0}};
  }
};

// A curve's value or, given a window, a counter's sum over that much of the past.
struct Reading {
  std::uint32_t curve;
  double window = 0;
};

struct Observable {
  // Throws std::invalid_argument if the program refers to anything that the system lacks.
  Observable(std::shared_ptr<const System> system, std::shared_ptr<const Tape> tape,
             std::size_t inputs, const OutputProgram& program);

  std::size_t outputs() const { return next_generation.size > 0 ? 1 : results.size(); }
  // Whether each output is one of the readings.
  bool is_direct() const;
  // Whether the first output is one curve's value.
  bool is_curve() const { return is_direct() && readings[results[0]].window == 0; }

  std::shared_ptr<const System> system;  // With the counters, and the outputs' functions of time.
  std::shared_ptr<const Tape> tape;
  std::vector<std::vector<std::uint32_t>> curves;  // The compartments that each one sums.
  std::vector<std::size_t> first_members{0};  // Of each curve among all members, and their count.
  std::vector<Reading> readings;
  std::shared_ptr<const Tape> formula;  // Its compartments are the readings.
  std::vector<std::uint32_t> results;   // Registers of the formula.
  NextGeneration next_generation;
  // Two observables of one system that have the same key have the same curves, to the last digit.
  std::vector<double> key;
  // Copies have the same curves, so they share it.
  std::shared_ptr<OnDemand<StepCode>> step_code = std::make_shared<OnDemand<StepCode>>();
};

// Evaluates an observable's formula for the paths of one batch.
class OutputEvaluator {
 public:
  explicit OutputEvaluator(const Observable& observable);

  // Takes the inputs of the batch that starts at path `first`.
  void begin(const Matrix& inputs, std::size_t first);
  Row& reading(std::size_t k) { return registers_[k]; }
  // Each takes the readings as they stand. Times count from the start.
  void evaluate(double time);
  double first_output(std::size_t lane, double time);
  const Row& result(std::size_t k) const { return registers_[observable_.results[k]]; }

 private:
  const Observable& observable_;
  const Tape& formula_;
  std::vector<Row> registers_;
};

// The interpreter for this processor.
RunInstructions interpreter();
// Fills the registers of a tape's inputs, and runs its setup code. Lanes past the last path repeat
// it.
void set_up(const Tape& tape, const Matrix& inputs, std::size_t first, Row* registers);

}  // namespace epiuq::compartments
