// Samples the processor time of a Python process, and whether the running thread holds the interpreter's lock.
#include <signal.h>
#include <sys/time.h>

int PyGILState_Check(void);  // it only reads pointers, so a signal handler may call it

_Atomic long samples[2];  // without the lock, and with it
static _Thread_local __attribute__((tls_model("initial-exec"))) int is_left_out;

static void sample(int number) {
  if (!is_left_out) samples[PyGILState_Check() != 0] += 1;
}

void leave_out_this_thread(int whether) { is_left_out = whether; }

// Linux sends the signal to the thread that is running. A period of 0 ends the sampling.
void sample_every(int microseconds) {
  const struct sigaction action = {.sa_handler = sample, .sa_flags = SA_RESTART};
  const struct itimerval timer = {{0, microseconds}, {0, microseconds}};
  sigaction(SIGPROF, &action, 0);
  setitimer(ITIMER_PROF, &timer, 0);
}
