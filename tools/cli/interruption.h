// Lets a command clean up after Ctrl-C, by turning the signal into an exception. Thread-safe.
#pragma once

namespace epsfs::tools {

// From now on, the first SIGINT, SIGTERM or SIGHUP is only noted. A repeat ends the program.
void CatchInterruptions();
// Throws if a signal has been noted. The exception is no Error, so handlers of damage let it pass.
void RequireUninterrupted();
// Ends the program by the noted signal, if there is one, so that a shell stops its script too.
void PassInterruptionOn();

}  // namespace epsfs::tools
