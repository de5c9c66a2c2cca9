// What the samples in the docs assume of the crawler around them.

#ifdef __cplusplus
#include <recrawl.hpp>

struct Reply {
    uint32_t status;
    std::string headers, body;
};
Reply http_get(const std::string &url, const std::string &etag, const std::string &last_modified);
void keep(const Reply &reply);
#else
#include <recrawl.h>
#endif

extern recrawl_engine *engine;
extern recrawl_source_id source;
extern int running;

double now(void);
void requeue(recrawl_source_id source, double time);
// Returns a recrawl_outcome.
int32_t fetch(uint64_t key);
uint64_t fetch_digest(uint64_t key);
