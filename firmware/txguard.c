// The guard, as one unit so that it is one line in a build. Each part is the twin of the Python module of
// its name. The first three are trusted, and the rest are policy: they can cost service, but break no limit.
#include "txguard.h"

#include "src/kernel.c"
#include "src/record.c"
#include "src/gate.c"

#include "src/ledger.c"
#include "src/forecast.c"
#include "src/journal.c"
#include "src/books.c"
#include "src/ask.c"
#include "src/line.c"
#include "src/states.c"
#include "src/limiter.c"
