// The state of kFloatWidth paths that share their steps, and the kernels that advance it.
#pragma once

#include "ode/hermite_curves.hpp"
#include "ode/step_code.hpp"

namespace epiuq::compartments {

// Times are kept in double precision, in a row for each half of the lanes.
using LockstepTimes = std::array<Row, kHalves>;

struct LockstepState {
  // The parts of a StepCode, as plain arrays.
  RowProgram::View slopes;
  RowProgram::View step;
  std::size_t driving;
  std::size_t amounts;
  double t0;
  double horizon;
  FloatRow* registers;

  // The driver keeps these two only where it needs them, while all lanes are at one time.
  LockstepTimes time{};
  LockstepTimes step_end{};
  LockstepTimes stop{};  // The clock's next switch.
  FloatRow unit{};       // The starting total, or 1 if that is zero.
  FloatRow first_floor{};
};

// Over all lanes.
struct TrialStep {
  double earliest_end;
  double latest_end;
  double longest;
  bool meets_switch;
};

enum class Review : std::uint8_t {
  fine,
  emptied,  // An outbreak is over, and the slopes must be evaluated again.
  unfit,    // An amount is negative, or is leaving the range of single precision.
};

template <InstructionSet Set>
struct RungeKutta {
  // Rounds the given registers of each half to single precision.
  static void take_registers(LockstepState& state, const Copy* copies, std::size_t count,
                             const Row* halves, std::size_t stride);
  // Sets the floors of new paths, whose slopes are known. Returns their fastest relative rate.
  static double start(LockstepState& state);
  // Evaluates the slopes at the present state.
  static void restart(LockstepState& state);
  // The earliest and the latest of the lanes' stops.
  static std::array<double, 2> stop_range(const LockstepState& state);
  // Plans to take each lane to `target`, or to its stop if that comes first.
  static TrialStep plan(LockstepState& state, double target);
  static void plan_together(LockstepState& state, double from, double to);
  // Takes the planned step, and returns the largest sum of squared relative errors.
  static double attempt(LockstepState& state);
  // The largest change of an event function over what a step allows; see `allowed_change`.
  static double event_change(EventFunction::Kind kind, const FloatRow& before, const FloatRow& now);
  static void reject(LockstepState& state);
  // The sums of some solved compartments' amounts and of their slopes.
  static void sum_curve(const LockstepState& state, const std::uint32_t* members, std::size_t count,
                        KnotRows* halves);
  // With `may_fade`, nothing but a switch can bring a dwindling compartment back.
  static Review review(LockstepState& state, bool may_fade);
};

// Runs a program on its rows, by machine code or by the interpreter.
template <InstructionSet Set>
void row_program_kernel(const RowProgram::View& program, FloatRow* rows);

}  // namespace epiuq::compartments
