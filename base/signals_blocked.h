// Keeps signals away from the threads that work in the background.
#pragma once

#include <pthread.h>

#include <boost/core/noncopyable.hpp>
#include <csignal>

namespace epsfs {

// Blocks every signal on this thread for a while. A thread that it starts meanwhile inherits that.
class SignalsBlocked : boost::noncopyable {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace epsfs
