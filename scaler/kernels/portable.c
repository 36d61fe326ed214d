#include "loops/kernels.h"

Backend portable_backend(void) { return loop_backend("c"); }
