// Vector registers are allocated in one pass. When none is free, the value whose next use is
// furthest away is spilled (Belady 1966).
#include "program/row_program.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <optional>
#include <unordered_map>
#include <utility>

#include "program/x86_assembler.hpp"
#include "runtime/executable.hpp"

namespace epiuq::compartments {
namespace {

using Opcode = X86Assembler::Opcode;
using Base = X86Assembler::Base;

constexpr std::uint32_t kNone = ~0U;
// Derived: the offsets of so many rows and constants are far within 31 bits.
constexpr std::size_t kMostCompiled = std::size_t{1} << 20U;

bool is_compilable(const Instruction& at) {
  return at.op == Op::sum || (at.op >= Op::add && at.op <= Op::divide);
}

// One machine instruction on the code's registers. A load copies its second operand.
struct MachineOp {
  Opcode opcode;
  std::uint32_t result;
  std::uint32_t first = kNone;
  std::uint32_t second = kNone;  // Without it, the constant is taken.
  float constant = 0;
  // Where in the loop each value is next read.
  std::uint32_t result_next = kNone;
  std::uint32_t first_next = kNone;
  std::uint32_t second_next = kNone;
  bool is_stored = false;  // Whether its result is read after the loop.

  bool accumulates() const { return opcode >= Opcode::add_product; }
};

void lower_sum(std::uint32_t result, std::span<const Product> terms, std::vector<MachineOp>& ops) {
  if (terms.empty() || (terms[0].second != Product::kAlone && terms[0].factor < 0))
    ops.push_back({Opcode::exclusive_or, result});
  for (const Product& term : terms) {
    const bool is_first = &term == terms.data();
    const Opcode product = is_first ? Opcode::multiply : Opcode::add_product;
    if (term.second != Product::kAlone) {
      ops.push_back(
          {term.factor < 0 ? Opcode::subtract_product : product, result, term.first, term.second});
    } else if (is_first && term.factor == 1) {
      ops.push_back({Opcode::load, result, kNone, term.first});
    } else if (!is_first && std::abs(term.factor) == 1) {
      ops.push_back({term.factor > 0 ? Opcode::add : Opcode::subtract, result, result, term.first});
    } else {
      ops.push_back({product, result, term.first, kNone, static_cast<float>(term.factor)});
    }
  }
}

std::vector<MachineOp> lower(std::span<const Instruction> code, std::span<const Product> products) {
  std::vector<MachineOp> ops;
  for (const Instruction& at : code) {
    if (at.op == Op::sum) {
      lower_sum(at.result, products.subspan(at.first, at.size), ops);
      continue;
    }
    const Opcode opcode = at.op == Op::add        ? Opcode::add
                          : at.op == Op::subtract ? Opcode::subtract
                          : at.op == Op::multiply ? Opcode::multiply
                                                  : Opcode::divide;
    ops.push_back({opcode, at.result, at.first, at.second});
  }
  return ops;
}

// Takes the code's loops and other instructions from the last to the first, so that it knows which
// values are read later.
class LoopCompiler {
 public:
  explicit LoopCompiler(const RowCode& code)
      : assembler_(instruction_set()), values_(code.registers), holders_(assembler_.registers()) {
    for (const std::uint32_t place : code.results) values_[place].is_live = true;
  }

  void pass(const Instruction& at) {
    values_[at.result].is_live = false;
    values_[at.first].is_live = values_[at.second].is_live = true;
  }

  // Returns the loop's offset among the loops.
  std::size_t compile(std::vector<MachineOp> ops) {
    const std::size_t offset = assembler_.bytes().size();
    find_uses(ops);
    assembler_.begin_loop(kFloatWidth * sizeof(float));
    for (const MachineOp& op : ops) emit(op);
    assembler_.end_loop();
    for (const MachineOp& op : ops) values_[op.result].is_spilled = false;
    return offset;
  }

  std::size_t scratch_bytes() const { return std::size_t{slots_} * assembler_.vector_bytes(); }
  // A cache line more, since sanitizers read the bytes before a function.
  std::size_t constant_bytes() const { return (constants_.size() * sizeof(float) / 64 + 2) * 64; }
  std::vector<std::uint8_t> image() const {
    std::vector<std::uint8_t> bytes(constant_bytes());
    std::ranges::copy(std::as_bytes(std::span(constants_)),
                      std::as_writable_bytes(std::span(bytes)).begin());
    bytes.insert(bytes.end(), assembler_.bytes().begin(), assembler_.bytes().end());
    return bytes;
  }

 private:
  // What one of the code's registers holds.
  struct Value {
    bool is_live = false;  // Whether code that has been taken reads it.
    std::uint32_t next = kNone;
    std::uint32_t holder = kNone;  // Its vector register.
    std::uint32_t slot = kNone;    // Its place in the scratch rows, which all vectors share.
    bool is_spilled = false;       // Whether it is there, and not in its own row.
  };
  // A vector register. It is free if it has no next use.
  struct Holder {
    std::uint32_t place = kNone;
    std::uint32_t next = kNone;
    bool is_in_memory = false;
  };

  void find_uses(std::vector<MachineOp>& ops) {
    for (auto k = static_cast<std::uint32_t>(ops.size()); k-- > 0;) {
      MachineOp& op = ops[k];
      op.is_stored = std::exchange(values_[op.result].is_live, false);
      op.result_next = std::exchange(values_[op.result].next, op.accumulates() ? k : kNone);
      if (op.first != kNone) op.first_next = values_[op.first].next;
      if (op.second != kNone) op.second_next = std::exchange(values_[op.second].next, k);
      if (op.first != kNone) values_[op.first].next = k;
    }
    for (const MachineOp& op : ops) {
      for (const std::uint32_t place : {op.first, op.second})
        if (place != kNone && std::exchange(values_[place].next, kNone) != kNone)
          values_[place].is_live = true;
    }
  }

  X86Assembler::Operand row(std::uint32_t place) const {
    return {Base::rows, place * static_cast<std::uint32_t>(sizeof(FloatRow))};
  }

  X86Assembler::Operand operand(std::uint32_t place) const {
    const Value& value = values_[place];
    if (value.holder != kNone) return {Base::none, value.holder};
    if (value.is_spilled) return {Base::scratch, value.slot * assembler_.vector_bytes()};
    return row(place);
  }

  X86Assembler::Operand constant(float value) {
    const auto offset = static_cast<std::uint32_t>(constants_.size() * sizeof(float));
    const auto [entry, is_new] = offsets_.try_emplace(std::bit_cast<std::uint32_t>(value), offset);
    if (is_new) constants_.insert(constants_.end(), assembler_.constant_copies(), value);
    return {Base::constants, entry->second};
  }

  std::uint32_t free_holder() {
    const auto furthest = std::ranges::max_element(holders_, {}, &Holder::next);
    const auto number = static_cast<std::uint32_t>(furthest - holders_.begin());
    if (furthest->next == kNone) return number;
    Value& value = values_[furthest->place];
    value.holder = kNone;
    if (furthest->is_in_memory) return number;
    if (value.slot == kNone) value.slot = slots_++;
    value.is_spilled = true;
    assembler_.emit(Opcode::store, number, 0, operand(furthest->place));
    return number;
  }

  void hold(std::uint32_t number, const Holder& holder) {
    holders_[number] = holder;
    values_[holder.place].holder = holder.next == kNone ? kNone : number;
  }

  void note_read(std::uint32_t place, std::uint32_t next) {
    if (place == kNone || values_[place].holder == kNone) return;
    const std::uint32_t number = values_[place].holder;
    hold(number, {place, next, holders_[number].is_in_memory});
  }

  // Only the second operand may be read from memory. The first is held, or is read again sooner.
  void order_operands(MachineOp& op) const {
    if (op.first == kNone || op.second == kNone || op.opcode == Opcode::subtract ||
        op.opcode == Opcode::divide || values_[op.first].holder != kNone)
      return;
    if (values_[op.second].holder == kNone && op.first_next <= op.second_next) return;
    std::swap(op.first, op.second);
    std::swap(op.first_next, op.second_next);
  }

  void emit(MachineOp op) {
    order_operands(op);
    if (op.first != kNone && values_[op.first].holder == kNone) {
      const std::uint32_t number = free_holder();
      assembler_.emit(Opcode::load, number, 0, operand(op.first));
      hold(number, {op.first, 0, true});
    }
    std::uint32_t first = op.first == kNone ? 0 : values_[op.first].holder;
    X86Assembler::Operand second = op.second == kNone ? constant(op.constant) : operand(op.second);
    note_read(op.first, op.first_next);
    note_read(op.second, op.second_next);
    const std::uint32_t result = op.accumulates() ? values_[op.result].holder : free_holder();
    if (op.opcode == Opcode::exclusive_or) second = {Base::none, first = result};
    assembler_.emit(op.opcode, result, first, second);
    if (op.is_stored) assembler_.emit(Opcode::store, result, 0, row(op.result));
    values_[op.result].is_spilled = false;
    hold(result, {op.result, op.result_next, op.is_stored});
  }

  X86Assembler assembler_;
  std::vector<Value> values_;
  std::vector<Holder> holders_;
  std::uint32_t slots_ = 0;
  std::vector<float> constants_;
  std::unordered_map<std::uint32_t, std::uint32_t> offsets_;  // Of each constant, by its bits.
};

}  // namespace

RowProgram::RowProgram(RowCode code)
    : code_(std::move(code)), blocks_{{code_of(code_.instructions), nullptr}} {
  if (!kRunsGeneratedCode || instruction_set() == InstructionSet::baseline ||
      code_.registers + code_.products.size() > kMostCompiled)
    return;
  LoopCompiler compiler(code_);
  std::vector<std::pair<Code, std::optional<std::size_t>>> plan;
  const auto [begin, end] = blocks_[0].code;
  for (const Instruction* at = end; at != begin;) {
    const Instruction* const last = at;
    while (at != begin && is_compilable(at[-1])) --at;
    const Instruction* const first = at;
    std::optional<std::size_t> offset;
    if (first != last) offset = compiler.compile(lower({first, last}, code_.products));
    while (at != begin && !is_compilable(at[-1])) compiler.pass(*--at);
    plan.emplace_back(Code{at, first}, offset);
  }
  memory_ = executable_copy(compiler.image());
  if (!is_compiled()) return;
  scratch_rows_ = compiler.scratch_bytes() / sizeof(FloatRow) + 1;
  std::uint8_t* const loops = memory_.get() + compiler.constant_bytes();
  blocks_.clear();
  for (; !plan.empty(); plan.pop_back()) {
    const auto& [interpreted, offset] = plan.back();
    blocks_.push_back({interpreted, offset ? reinterpret_cast<Loop>(loops + *offset) : nullptr});
  }
}

}  // namespace epiuq::compartments
