// The entry points for libFuzzer, which leaves options that start with two dashes to its target.
//
//   fuzzer --target=NAME [LIBFUZZER_OPTION...] [CORPUS_OR_INPUT...]
#include <cstdio>
#include <cstdlib>
#include <span>

#include "tests/fuzz/targets.h"

namespace {

const epsfs::FuzzTarget* chosen_target = nullptr;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  for (const char* argument : std::span(*argv, *argc)) {
    for (const epsfs::FuzzTarget& target : epsfs::kFuzzTargets) {
      if (argument == fmt::format("--target={}", target.name)) chosen_target = &target;
    }
  }
  if (chosen_target != nullptr) return 0;
  fmt::print(stderr, "fuzzer: name a target, such as --target=image\n");
  std::exit(2);
}

extern "C" size_t LLVMFuzzerMutate(uint8_t* data, size_t size, size_t max_size);

// Inserting or erasing a byte of an image shifts all that follows, which leaves little to open. So
// most changes stay within a small window.
extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t max_size,
                                          unsigned seed) {
  constexpr size_t kWindowBytes = 8;
  if (!chosen_target->takes_image || size < kWindowBytes || seed % 16 == 0) {
    return LLVMFuzzerMutate(data, size, max_size);
  }
  LLVMFuzzerMutate(data + (seed / 16 % (size - kWindowBytes + 1)), kWindowBytes, kWindowBytes);
  return size;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  chosen_target->run({reinterpret_cast<const char*>(data), size});
  return 0;
}
