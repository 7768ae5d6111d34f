#include "program/slice.hpp"

namespace epiuq::compartments {

RateSlice::RateSlice(const Tape& tape, std::span<const std::uint32_t> wanted) {
  std::vector<const Instruction*> sources(tape.registers);
  for (const Instruction& at : tape.fused.code) sources[at.result] = &at;
  for (const Instruction& at : tape.fused.slopes) sources[at.result] = &at;
  std::vector<bool> is_read(tape.registers);
  std::vector<const Instruction*> waiting;
  const auto read = [&](std::uint32_t place) {
    if (!is_read[place] && sources[place] != nullptr) waiting.push_back(sources[place]);
    is_read[place] = true;
  };
  std::vector<bool> is_wanted(tape.compartments);
  for (const std::uint32_t i : wanted) {
    is_wanted[i] = true;
    waiting.push_back(sources[i]);
  }
  for (const EventFunction& event : tape.events) read(event.value());
  while (!waiting.empty()) {
    const Instruction& at = *waiting.back();
    waiting.pop_back();
    for_operands(tape.fused, at, read);
  }
  for (const Instruction& at : tape.fused.code)
    if (is_read[at.result]) code.push_back(at);
  for (std::uint32_t i = 0; i < tape.compartments; ++i)
    if (is_read[i]) compartments.push_back(i);
  driving = compartments.size();
  for (std::uint32_t i = 0; i < tape.compartments; ++i)
    if (is_wanted[i] && !is_read[i]) compartments.push_back(i);
  for (std::uint32_t place = tape.compartments + 1; place < tape.registers; ++place)
    if (is_read[place] && sources[place] == nullptr) operands.push_back(place);
}

}  // namespace epiuq::compartments
