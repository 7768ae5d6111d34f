#include "ode/step_code.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "program/slice.hpp"

namespace epiuq::compartments {
namespace {

// Writes copies of the tape's rates, each on registers of its own choice.
class StepWriter {
 public:
  StepWriter(const Tape& tape, const RateSlice& slice, std::size_t amounts)
      : tape_(tape), slice_(slice), amounts_(amounts), places_(tape.registers) {
    code_.registers = register_of(slice.compartments.size(), Part::amount);
    places_[tape.compartments] = kClockRegister;
    for (const std::uint32_t place : slice.operands) places_[place] = fresh();
    std::vector<bool> has_state(tape.registers);
    std::fill_n(has_state.begin(), tape.compartments, true);
    for (const Instruction& at : slice.code) {
      for_operands(tape.fused, at, [&](std::uint32_t place) {
        has_state[at.result] = has_state[at.result] || has_state[place];
      });
      (has_state[at.result] ? of_state_ : of_time_).push_back(at);
      places_[at.result] = fresh();
    }
    for (std::size_t i = 0; i < count(); ++i)
      places_[slice.compartments[i]] = register_of(i, Part::amount);
    for (const EventFunction& event : tape.events) code_.results.push_back(places_[event.value()]);
    for (std::size_t i = 0; i < count(); ++i) code_.results.push_back(register_of(i, Part::slope));
  }

  std::uint32_t place(std::uint32_t of_tape) const { return places_[of_tape]; }

  RowCode slopes() && {
    write(of_time_, places_);
    write_final_slopes();
    return std::move(code_);
  }

  RowCode step() && {
    const std::uint32_t half = sum(fresh(), {{0.5, kStepRegister}});
    const std::uint32_t sixth = sum(fresh(), {{1.0 / 6, kStepRegister}});
    // Functions of time come first, since the interpreter may have to run them. Two stages share
    // each time.
    Places middle = places_;
    middle[tape_.compartments] = sum(fresh(), {{1, kClockRegister}, {-1, half}});
    for (const Instruction& at : of_time_) middle[at.result] = fresh();
    write(of_time_, middle);
    write(of_time_, places_);

    // The stages' states take turns in two sets, so that each is written as its slope is found.
    const std::array states{fresh(slice_.driving), fresh(slice_.driving)};
    const std::array slopes{fresh(count()), fresh(count())};
    const auto move = [&](std::uint32_t i, std::uint32_t set, std::uint32_t h, std::uint32_t k) {
      if (i < slice_.driving) sum(set + i, {{1, register_of(i, Part::amount)}, {1, h, k}});
    };
    for (std::uint32_t i = 0; i < count(); ++i)
      move(i, states[0], half, register_of(i, Part::slope));
    write_stage(middle, states[0], [&](std::uint32_t i, const Places& at) {
      move(i, states[1], half, write_slope(i, at, slopes[0] + i));
    });
    write_stage(middle, states[1], [&](std::uint32_t i, const Places& at) {
      move(i, states[0], kStepRegister, write_slope(i, at, slopes[1] + i));
    });
    const std::uint32_t total = fresh();
    write_stage(places_, states[0], [&](std::uint32_t i, const Places& at) {
      const std::uint32_t last = write_slope(i, at, register_of(i, Part::last_stage));
      sum(total,
          {{1, register_of(i, Part::slope)}, {2, slopes[0] + i}, {2, slopes[1] + i}, {1, last}});
      write_end(i, {1, sixth, total});
    });
    write_final_slopes();
    return std::move(code_);
  }

 private:
  using Places = std::vector<std::uint32_t>;  // For each of the tape's registers.

  std::size_t count() const { return slice_.compartments.size(); }
  std::uint32_t fresh(std::size_t registers = 1) {
    return std::exchange(code_.registers, code_.registers + registers);
  }

  std::uint32_t sum(std::uint32_t result, std::initializer_list<Product> terms) {
    code_.instructions.push_back({Op::sum, result,
                                  static_cast<std::uint32_t>(code_.products.size()), 0,
                                  static_cast<std::uint32_t>(terms.size())});
    code_.products.insert(code_.products.end(), terms);
    return result;
  }

  void write(Instruction at, const Places& places, std::uint32_t result) {
    if (at.op != Op::sum) {
      code_.instructions.push_back({at.op, result, places[at.first], places[at.second]});
      return;
    }
    sum(result, {});
    code_.instructions.back().size = at.size;
    for (const auto& [factor, first, second] :
         std::span(tape_.fused.products).subspan(at.first, at.size))
      code_.products.push_back(
          {factor, places[first], second == Product::kAlone ? second : places[second]});
  }

  void write(const std::vector<Instruction>& code, const Places& places) {
    for (const Instruction& at : code) write(at, places, places[at.result]);
  }

  std::uint32_t write_slope(std::size_t i, const Places& places, std::uint32_t result) {
    write(tape_.fused.slopes[slice_.compartments[i]], places, result);
    return result;
  }

  template <class Finish>
  void write_stage(Places places, std::uint32_t state, const Finish& finish) {
    for (std::uint32_t i = 0; i < slice_.driving; ++i) places[slice_.compartments[i]] = state + i;
    write(of_state_, places);
    for (std::uint32_t i = 0; i < count(); ++i) finish(i, places);
  }

  void write_end(std::size_t i, const Product& change) {
    const std::uint32_t amount = register_of(i, Part::amount);
    code_.results.push_back(amount);
    if (i < slice_.driving) code_.results.push_back(register_of(i, Part::last_stage));
    if (i >= amounts_) {
      sum(amount, {change});
      return;
    }
    const std::uint32_t start = sum(register_of(i, Part::start), {{1, amount}});
    code_.results.push_back(start);
    sum(amount, {{1, start}, change});
  }

  void write_final_slopes() {
    write(of_state_, places_);
    for (std::size_t i = 0; i < count(); ++i) write_slope(i, places_, register_of(i, Part::slope));
  }

  const Tape& tape_;
  const RateSlice& slice_;
  std::size_t amounts_;
  Places places_;  // At a step's end.
  std::vector<Instruction> of_time_;
  std::vector<Instruction> of_state_;
  RowCode code_;
};

}  // namespace

StepCode StepCode::of(const Tape& tape, std::size_t amounts,
                      std::span<const std::uint32_t> wanted) {
  const RateSlice slice(tape, wanted);
  const auto solved_amounts = static_cast<std::size_t>(
      std::ranges::count_if(slice.compartments, [&](std::uint32_t i) { return i < amounts; }));
  const StepWriter writer(tape, slice, solved_amounts);
  StepCode code{.compartments = slice.compartments,
                .driving = slice.driving,
                .amounts = solved_amounts,
                .set_up = {},
                .switched = {},
                .events = {},
                .slopes = RowProgram(StepWriter(writer).slopes()),
                .step = RowProgram(StepWriter(writer).step())};
  for (const std::uint32_t i : std::span(slice.compartments).first(solved_amounts))
    code.set_up.push_back({i, writer.place(i)});
  std::vector<bool> is_switched(tape.registers);
  for (const Instruction& at : tape.switch_code) is_switched[at.result] = true;
  for (const std::uint32_t place : slice.operands)
    (is_switched[place] ? code.switched : code.set_up).push_back({place, writer.place(place)});
  for (const EventFunction& event : tape.events) code.events.push_back(writer.place(event.value()));
  return code;
}

}  // namespace epiuq::compartments
