// Uses every function of release 0.1, through that release's header.

#include "recrawl.h"
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HOLDS(truth) ((truth) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, recrawl_last_error()), exit(1)))
#define DO(call) HOLDS((call) == RECRAWL_OK)

static int32_t put(void *file, const uint8_t *bytes, size_t length) { return fwrite(bytes, 1, length, file) != length; }
static ptrdiff_t get(void *file, uint8_t *buffer, size_t capacity) { return (ptrdiff_t)fread(buffer, 1, capacity, file); }
static double root(void *user, uint64_t missed) { return (void)user, sqrt((double)missed); }
static void count_source(void *count, size_t host, const uint64_t *state) { (void)host, (void)state, ++*(float *)count; }

static double demand(void *user, const recrawl_candidate *source, double price) {
    (void)user;
    return source->notified ? recrawl_lambda_demand(source, price) : recrawl_index_demand(source, price);
}

static double value(void *user, const recrawl_candidate *source, double waited) { return (void)user, recrawl_index_value(source, waited); }

static void forecast(void *user, const uint64_t *state, const recrawl_evidence *evidence, recrawl_forecast *out) {
    (void)user, (void)state;
    out->change_rate = evidence->learned ? evidence->learned[0] : 0;
}

static int32_t learn(void *user, const recrawl_population *population, float *learned) {
    (void)user;
    *learned = 0;
    return recrawl_population_visit(population, 1, count_source, learned);
}

static void planning_and_plugins(void) {
    const double importance[] = {4, 1}, change_rate[] = {1, 1}, gaps[] = {86400, 86400, 86400};
    double rates[2], cost, estimate;
    recrawl_problem problem;
    recrawl_plan_totals totals = {.size = sizeof totals};
    recrawl_plugins *plugins;
    DO(recrawl_plugins_new(&plugins));
    DO(recrawl_plugins_choose(plugins, "harmonic", "mle", "uniform"));
    DO(recrawl_problem_init(&problem, sizeof problem, 2));
    problem.count = 2, problem.importance = importance, problem.change_rate = change_rate;
    DO(recrawl_plan(&problem, plugins, rates, NULL, &totals));
    DO(recrawl_plan_cost(&problem, plugins, rates, &cost));
    DO(recrawl_estimate(gaps, 3, 0, &estimate));
    HOLDS(fabs(totals.spent - 2) < 1e-8 && fabs(cost - 2.5 * log(2)) < 1e-6 && fabs(estimate * 86400 - 2.43117893) < 1e-6);

    recrawl_objective objective = {.size = sizeof objective, .penalty = root};
    recrawl_policy policy = {.size = sizeof policy, .demand = demand, .value = value};
    recrawl_model model = {.size = sizeof model, .name = "count", .learned_count = 1, .forecast = forecast, .learn = learn};
    recrawl_explanation known = {.size = sizeof known};
    recrawl_settings settings;
    recrawl_source source;
    recrawl_source_id id;
    recrawl_engine *engine;
    DO(recrawl_plugins_set_objective(plugins, &objective));
    DO(recrawl_plugins_set_policy(plugins, &policy));
    DO(recrawl_plugins_set_model(plugins, &model));
    DO(recrawl_settings_init(&settings, sizeof settings, 1));
    DO(recrawl_engine_new(&settings, plugins, 0, &engine));
    recrawl_plugins_free(plugins);
    DO(recrawl_source_init(&source, sizeof source, 1));
    DO(recrawl_add(engine, &source, 0, &id));
    DO(recrawl_refresh(engine, 0));
    DO(recrawl_explain(engine, id, 0, &known));
    HOLDS(known.change_rate == 1 && known.key == 1 && isnan(known.last_crawl) && known.decision.reason == RECRAWL_CRAWL);
    recrawl_engine_free(engine);
}

static void steering(recrawl_engine *engine, const recrawl_source_id *ids) {
    recrawl_settings settings = {.size = sizeof settings};
    recrawl_decision decision;
    recrawl_lease lease;
    DO(recrawl_get_settings(engine, &settings));
    HOLDS(settings.budget == 2 && settings.lease == 600 && settings.host_gap == 1 && settings.host_max_in_flight == 1);
    DO(recrawl_reconfigure(engine, &settings, NULL, 100));
    DO(recrawl_set_budget(engine, 5, 100));
    DO(recrawl_set_importance(engine, ids[0], 3, 100));
    DO(recrawl_set_intervals(engine, ids[0], 5, 50, 100));
    DO(recrawl_set_notified(engine, ids[0], 1, 100));
    DO(recrawl_set_change_rate(engine, ids[0], 0.1, 100));
    DO(recrawl_record(engine, ids[0], 100, RECRAWL_UNCHANGED, 0, 100));
    DO(recrawl_signal(engine, ids[0], 100));
    DO(recrawl_set_paused(engine, ids[1], 1, 100));
    DO(recrawl_decide(engine, ids[1], 100, &decision));
    HOLDS(decision.reason == RECRAWL_WAIT_PAUSED && isinf(decision.until));
    DO(recrawl_set_host_limits(engine, 2, 0, 4, 10, 100));
    DO(recrawl_reset_host_limits(engine, 2, 100));
    DO(recrawl_block_host(engine, 2, 150, 100));
    DO(recrawl_expedite(engine, ids[2], 110));
    DO(recrawl_claim(engine, ids[2], 110, &decision, &lease));
    HOLDS(decision.reason == RECRAWL_WAIT_HOST_BLOCKED && decision.until == 150);
    DO(recrawl_claim(engine, ids[2], 150, &decision, &lease));
    HOLDS(decision.reason == RECRAWL_CRAWL && lease.key == 2 && lease.source == ids[2]);
    DO(recrawl_report(engine, &lease, RECRAWL_GONE, 150));
    HOLDS(recrawl_report(engine, &lease, RECRAWL_GONE, 150) == RECRAWL_ERROR_STALE_LEASE);
    DO(recrawl_remove(engine, ids[1]));
}

static void saving_and_sharing(recrawl_engine *engine) {
    static uint8_t own[RECRAWL_DEMAND_BYTES], fleet[RECRAWL_MERGED_DEMAND_BYTES];
    const uint64_t host = 0;
    recrawl_engine *from_path, *from_stream;
    recrawl_source_id ids[3];
    size_t count, length;
    double share;
    FILE *file = tmpfile();
    DO(recrawl_save(engine, "frozen.snapshot"));
    DO(recrawl_restore("frozen.snapshot", NULL, &from_path));
    DO(recrawl_save_to(engine, put, file));
    DO(recrawl_export_hosts(engine, &host, 1, put, file));
    rewind(file);
    DO(recrawl_restore_from(get, file, NULL, &from_stream));
    DO(recrawl_remove_hosts(from_stream, &host, 1));
    DO(recrawl_import_hosts(from_stream, get, file, 150));
    DO(recrawl_list(from_stream, ids, 3, &count));
    DO(recrawl_find(from_path, 1, &ids[0]));
    HOLDS(count == 2 && ids[0] == 0 && recrawl_shard_of(77, 1) == 0);
    DO(recrawl_demand(engine, 150, own, sizeof own, &length));
    DO(recrawl_demand_merge(own, length, own, length, fleet, sizeof fleet, &count));
    DO(recrawl_demand_share(fleet, count, own, length, 8, &share, NULL));
    HOLDS(fabs(share - 4) < 1e-6);

    recrawl_redis *member = NULL;
    HOLDS(recrawl_redis_new(NULL, &member) == RECRAWL_ERROR_NULL && recrawl_redis_sync(member, engine, 150, NULL) == RECRAWL_ERROR_NULL);
    recrawl_redis_free(member);
    recrawl_engine_free(from_path);
    recrawl_engine_free(from_stream);
    fclose(file);
}

int main(void) {
    recrawl_settings settings;
    recrawl_source sources[3];
    recrawl_source_id ids[3];
    recrawl_engine *engine;
    DO(recrawl_settings_init(&settings, sizeof settings, 2));
    DO(recrawl_engine_new(&settings, NULL, 0, &engine));
    for (uint64_t key = 0; key < 3; key++) {
        DO(recrawl_source_init(&sources[key], sizeof sources[key], key));
        sources[key].host = key, sources[key].has_host = 1;
    }
    DO(recrawl_add_all(engine, sources, 3, 0, ids));
    for (double now = 0, next_at, refresh_at; now < 100; now += 0.25) {
        recrawl_lease lease;
        recrawl_crawled crawled;
        size_t count;
        DO(recrawl_next_refresh(engine, &refresh_at));
        if (refresh_at <= now) DO(recrawl_refresh(engine, now));
        DO(recrawl_next(engine, now, &lease, 1, &count, &next_at));
        if (count == 0) continue;
        DO(recrawl_crawled_init(&crawled, sizeof crawled, &lease, RECRAWL_DIGEST));
        crawled.digest = (uint64_t)now / 4;
        DO(recrawl_report_all(engine, &crawled, 1, now, NULL));
    }
    recrawl_stats stats = {.size = sizeof stats};
    char text[65536];
    size_t length;
    double time;
    DO(recrawl_get_stats(engine, &stats));
    HOLDS(stats.sources == 3 && stats.first_fetches == 3 && stats.crawls > 150 && stats.crawls <= 202 && stats.changed > 60 && stats.budget == 2);
    DO(recrawl_plugin_names(engine, text, sizeof text, &length));
    HOLDS(strcmp(text, "harmonic") == 0);
    DO(recrawl_prometheus(engine, text, sizeof text, &length));
    DO(recrawl_time(engine, &time));
    HOLDS(strstr(text, "recrawl_sources 3\n") && time == 99.75 && *recrawl_version());
    steering(engine, ids);
    saving_and_sharing(engine);
    DO(recrawl_set_refresher(engine, 1));
    recrawl_engine_free(engine);
    planning_and_plugins();
    return 0;
}
