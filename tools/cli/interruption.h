// Ctrl-C, for commands that have something to put in order first.
#pragma once

namespace epsfs::tools {

// From now on the first SIGINT, SIGTERM or SIGHUP is only noted. A second ends the program.
void CatchInterruptions();
// Throws something that is no Error, once one has come.
void RequireUninterrupted();
// Ends the program by that signal, if one has come, so that a shell stops its script too.
void PassInterruptionOn();

}  // namespace epsfs::tools
