// A step of the classical Runge-Kutta method, written out as code for one model. The slope k5 at
// the new state is the next step's first, and gives an embedded method of order 3 (Hairer, Norsett
// and Wanner 1993, section II.4):
//   x_new = x + h (k1 + 2 k2 + 2 k3 + k4) / 6,  error = h (k5 - k4) / 6.
#pragma once

#include <span>
#include <vector>

#include "program/row_program.hpp"

namespace epiuq::compartments {

// The first registers are the step's length, and the time at its end.
inline constexpr std::uint32_t kStepRegister = 0;
inline constexpr std::uint32_t kClockRegister = 1;

// Then each solved compartment has these.
enum class Part : std::uint8_t {
  amount,  // A counter's is its count during the last step.
  slope,
  start,       // The amount before the last step.
  last_stage,  // k4.
  floor,       // Below this size, errors are absolute.
};

constexpr std::uint32_t register_of(std::size_t solved, Part part) {
  constexpr std::size_t kParts = static_cast<std::size_t>(Part::floor) + 1;
  return static_cast<std::uint32_t>(kClockRegister + 1 + solved * kParts +
                                    static_cast<std::size_t>(part));
}

// A register that takes its value from one of the tape's.
struct Copy {
  std::uint32_t from;
  std::uint32_t to;
};

struct StepCode {
  // It solves only what the `wanted` compartments depend on. The first `amounts` of the tape's
  // compartments are no counters.
  static StepCode of(const Tape& tape, std::size_t amounts, std::span<const std::uint32_t> wanted);

  // Of the tape: those that a rate reads, then the other amounts, and then the counters.
  std::vector<std::uint32_t> compartments;
  std::size_t driving;
  std::size_t amounts;
  std::vector<Copy> set_up;           // The starts, and what the setup code gives.
  std::vector<Copy> switched;         // What the switch code gives.
  std::vector<std::uint32_t> events;  // The registers of the event functions.
  RowProgram slopes;                  // At the amounts and the clock.
  RowProgram step;                    // It needs those slopes, and leaves the next.
};

}  // namespace epiuq::compartments
