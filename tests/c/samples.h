// What the samples in the docs assume of the crawler around them.

#ifdef __cplusplus
#include <recrawl.hpp>
#else
#include <recrawl.h>
#endif

extern recrawl_engine *engine;
extern recrawl_source_id source;
extern uint64_t pages;
extern int running;

double now(void);
void sleep_until(double time);
void requeue(recrawl_source_id source, double time);
// Returns a recrawl_outcome.
int32_t fetch(uint64_t key);
uint64_t fetch_digest(uint64_t key);
