#include "tools/cli/interruption.h"

#include <atomic>
#include <csignal>
#include <stdexcept>

namespace epsfs::tools {
namespace {

std::atomic<int> caught_signal = 0;

}  // namespace

void CatchInterruptions() {
  struct sigaction action{};
  action.sa_handler = [](int signal) { caught_signal = signal; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    // A signal that nohup or the shell has set to be ignored stays ignored.
    struct sigaction before{};
    if (sigaction(signal, nullptr, &before) == 0 && before.sa_handler == SIG_IGN) continue;
    sigaction(signal, &action, nullptr);
  }
}

void RequireUninterrupted() {
  if (caught_signal != 0) throw std::runtime_error("interrupted");
}

void PassInterruptionOn() {
  if (caught_signal != 0) std::raise(caught_signal);
}

}  // namespace epsfs::tools
