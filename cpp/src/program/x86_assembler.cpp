#include "program/x86_assembler.hpp"

namespace epiuq::compartments {

void X86Assembler::put(std::initializer_list<std::uint32_t> bytes) {
  for (const std::uint32_t byte : bytes) bytes_.push_back(static_cast<std::uint8_t>(byte));
}

void X86Assembler::put_word(std::uint32_t word) {
  put({word, word >> 8U, word >> 16U, word >> 24U});
}

void X86Assembler::begin_loop(std::uint32_t row_bytes) {
  put({0xF3, 0x0F, 0x1E, 0xFA});  // endbr64
  put({0xB9});                    // mov ecx, count
  put_word(row_bytes / vector_bytes());
  loop_start_ = bytes_.size();
}

void X86Assembler::end_loop() {
  put({0x48, 0x83, 0xC7, vector_bytes()});  // add rdi, size
  put({0xFF, 0xC9, 0x0F, 0x85});            // dec ecx; jnz start
  put_word(static_cast<std::uint32_t>(loop_start_ - bytes_.size() - 4));
  put({0xC5, 0xF8, 0x77, 0xC3});  // vzeroupper; ret
}

void X86Assembler::emit(Opcode opcode, std::uint32_t result, std::uint32_t first, Operand second) {
  const bool is_memory = second.base != Base::none;
  const std::uint32_t last = is_memory ? static_cast<std::uint32_t>(second.base) : second.number;
  // The prefixes hold the registers' higher bits inverted.
  const auto inverted = [](std::uint32_t number, unsigned bit, unsigned place) {
    return (~number >> bit & 1U) << place;
  };
  const std::uint32_t is_fused = opcode >= Opcode::add_product ? 1 : 0;
  const std::uint32_t extensions =
      inverted(result, 3, 7) | inverted(last, 4, 6) | inverted(last, 3, 5) | (1 + is_fused);
  const std::uint32_t source = (~first & 15U) << 3U | 4U | is_fused;
  if (is_wide_) {
    const std::uint32_t broadcast = second.base == Base::constants ? 0x10 : 0;
    put({0x62, extensions | inverted(result, 4, 4), source,
         0x40U | broadcast | inverted(first, 4, 3)});
  } else {
    put({0xC4, extensions, source});
  }
  const std::uint32_t mode = is_memory ? 0x80 : 0xC0;
  put({static_cast<std::uint32_t>(opcode), mode | (result & 7U) << 3U | (last & 7U)});
  if (is_memory) put_word(second.number);
}

}  // namespace epiuq::compartments
