// An objective, a change model and a policy written in C, run for 100 days of virtual time.

#include "check.h"
#include <math.h>
#include <string.h>

#define DAY 86400.0

// The objective: each missed change counts in full, up to the limit in the user data.
static double capped(void *user, uint64_t missed) { return fmin((double)missed, *(double *)user); }

// The model: changes found over time watched. The engine stores both numbers for each source.
typedef struct {
    double changes, watched;
} tally;

static void observe(void *user, uint64_t *state, const recrawl_evidence *evidence, int32_t changed) {
    tally seen;
    (void)user;
    memcpy(&seen, state, sizeof seen);
    seen.changes += changed != 0;
    seen.watched += evidence->elapsed;
    memcpy(state, &seen, sizeof seen);
}

static void forecast(void *user, const uint64_t *state, const recrawl_evidence *evidence, recrawl_forecast *out) {
    tally seen;
    (void)user;
    memcpy(&seen, state, sizeof seen);
    out->change_rate = (seen.changes + 0.5) / (seen.watched + evidence->mean_gap);
}

// The policy: evenly spaced crawls, at a rate that follows the square root of importance and change rate.
static double demand(void *user, const recrawl_candidate *source, double price) {
    (void)user;
    return sqrt(source->importance * source->change_rate / price);
}

static double evenly(void *user, const recrawl_candidate *source, double rate, double draw) {
    (void)user, (void)source, (void)draw;
    return 1 / rate;
}

int main(void) {
    double *limit = malloc(sizeof *limit);
    if (!limit) return 1;
    *limit = 5;
    recrawl_objective objective = {.size = sizeof objective, .name = "capped", .user = limit, .destroy = free, .penalty = capped};
    recrawl_model model = {.size = sizeof model, .name = "tally", .source_words = 2, .observe = observe, .forecast = forecast};
    recrawl_policy policy = {.size = sizeof policy, .name = "root", .demand = demand, .wait = evenly, .ignore_signals = 1};
    recrawl_plugins *plugins;
    check(recrawl_plugins_new(&plugins));
    check(recrawl_plugins_set_objective(plugins, &objective));
    check(recrawl_plugins_set_model(plugins, &model));
    check(recrawl_plugins_set_policy(plugins, &policy));

    recrawl_settings settings;
    recrawl_engine *engine;
    check(recrawl_settings_init(&settings, sizeof settings, 12 / DAY));
    check(recrawl_engine_new(&settings, plugins, 0, &engine));
    recrawl_plugins_free(plugins);

    const double days_between_changes[] = {1, 4, 16};
    long crawls[3] = {0};
    for (uint64_t page = 0; page < 3; page++) {
        recrawl_source source;
        check(recrawl_source_init(&source, sizeof source, page));
        check(recrawl_add(engine, &source, 0, NULL));
    }
    for (double now = 0, refresh_at = 0; now < 100 * DAY;) {
        recrawl_lease lease;
        size_t count;
        double next_at;
        if (now >= refresh_at) check(recrawl_refresh(engine, now));
        check(recrawl_next_refresh(engine, &refresh_at));
        check(recrawl_next(engine, now, &lease, 1, &count, &next_at));
        if (count == 0) {
            now = fmin(next_at, refresh_at);
            continue;
        }
        recrawl_crawled result;
        check(recrawl_crawled_init(&result, sizeof result, &lease, RECRAWL_DIGEST));
        result.digest = (uint64_t)(now / DAY / days_between_changes[lease.key]);
        check(recrawl_report_all(engine, &result, 1, now, NULL));
        crawls[lease.key]++;
    }
    for (int page = 0; page < 3; page++) {
        printf("a page that changes every %2.0f days got %ld crawls\n", days_between_changes[page], crawls[page]);
    }
    recrawl_engine_free(engine);
    return 0;
}
