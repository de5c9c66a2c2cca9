// The C ABI, as a C99 program sees it: errors, growing structs, plans, plugins, snapshots and fleets.

#include <math.h>
#include <recrawl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(truth) ((truth) ? (void)0 : (fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #truth, recrawl_last_error()), exit(1)))
#define OK(call) EXPECT((call) == RECRAWL_OK)
#define FAILS(call, code, words) EXPECT((call) == RECRAWL_ERROR_##code && strstr(recrawl_last_error(), words))

enum { SOURCES = 100 };

static recrawl_engine *engine_with(const recrawl_plugins *plugins, recrawl_source_id *ids) {
    recrawl_settings settings;
    recrawl_source sources[SOURCES];
    recrawl_engine *engine;
    OK(recrawl_settings_init(&settings, sizeof settings, 1));
    settings.burst = SOURCES;
    OK(recrawl_engine_new(&settings, plugins, 0, &engine));
    for (uint64_t key = 0; key < SOURCES; key++) {
        OK(recrawl_source_init(&sources[key], sizeof sources[key], key));
        sources[key].host = key;
        sources[key].has_host = 1;
    }
    OK(recrawl_add_all(engine, sources, SOURCES, 0, ids));
    return engine;
}

static long crawl(recrawl_engine *engine, int from, int until) {
    long crawls = 0;
    for (int now = from; now < until; now++) {
        recrawl_lease leases[SOURCES];
        size_t count;
        if (now % 16 == 0) recrawl_refresh(engine, now);
        OK(recrawl_next(engine, now, leases, SOURCES, &count, NULL));
        for (size_t i = 0; i < count; i++, crawls++) OK(recrawl_report(engine, &leases[i], RECRAWL_CHANGED, now));
    }
    return crawls;
}

static void mistakes_become_codes(void) {
    recrawl_source_id ids[SOURCES], id = 7;
    recrawl_engine *engine = engine_with(NULL, ids), *other = NULL;
    recrawl_lease leases[SOURCES];
    recrawl_crawled crawls[SOURCES];
    recrawl_decision decision;
    recrawl_source source = {0};
    size_t count, accepted;
    FAILS(recrawl_decide(NULL, ids[0], 0, &decision), NULL, "engine");
    FAILS(recrawl_claim(engine, ids[0], 0, &decision, NULL), NULL, "lease");
    FAILS(recrawl_next(engine, 0, NULL, 5, &count, NULL), NULL, "leases");
    FAILS(recrawl_next(engine, NAN, leases, 5, &count, NULL), INVALID, "now");
    FAILS(recrawl_engine_new(NULL, NULL, 0, &other), NULL, "settings");
    FAILS(recrawl_restore("no/such/file", NULL, &other), IO, "No such file");
    FAILS(recrawl_add(engine, &source, 0, &id), INVALID, "size");
    OK(recrawl_source_init(&source, sizeof source, 3));
    FAILS(recrawl_add(engine, &source, 0, &id), DUPLICATE_KEY, "key 3");
    FAILS(recrawl_set_host_limits(engine, 1, 1, 70000, 1, 0), INVALID, "max_in_flight");
    FAILS(recrawl_add_all(engine, &source, ((size_t)1 << 30) + 1, 0, NULL), LIMIT, "too many sources");
    EXPECT(id == 7 && other == NULL);

    OK(recrawl_next(engine, 0, leases, SOURCES, &count, NULL));
    EXPECT(count == SOURCES);
    FAILS(recrawl_report(engine, &leases[0], 99, 0), INVALID, "outcome");
    FAILS(recrawl_set_change_rate(engine, ids[0], 1, 0), BUSY, "in use");
    for (size_t i = 0; i < count; i++) OK(recrawl_crawled_init(&crawls[i], sizeof crawls[i], &leases[i], i == 99 ? -1 : RECRAWL_DIGEST));
    FAILS(recrawl_report_all(engine, crawls, count, 0, &accepted), INVALID, "item 99: outcome");
    crawls[99].outcome = RECRAWL_RATE_LIMITED;
    crawls[99].retry_after = 500;
    OK(recrawl_report_all(engine, crawls, count, 0, &accepted));
    EXPECT(accepted == SOURCES);
    OK(recrawl_decide(engine, leases[99].source, 1, &decision));
    EXPECT(decision.reason == RECRAWL_WAIT_HOST_BLOCKED && decision.until == 500);
    FAILS(recrawl_report(engine, &leases[0], RECRAWL_CHANGED, 1), STALE_LEASE, "lease");
    OK(recrawl_remove(engine, ids[0]));
    FAILS(recrawl_signal(engine, ids[0], 1), STALE_SOURCE, "removed");

    char text[4096];
    FAILS(recrawl_prometheus(engine, NULL, 0, &count), LIMIT, "too small");
    OK(recrawl_prometheus(engine, text, count, &count));
    EXPECT(strstr(text, "recrawl_sources 99\n") && strlen(text) + 1 == count);
    recrawl_engine_free(engine);
    recrawl_engine_free(NULL);
}

static void a_larger_struct_is_left_alone_past_what_is_known(void) {
    struct {
        recrawl_stats stats;
        uint64_t later;
    } grown = {{.size = sizeof grown}, 42};
    recrawl_engine *engine = engine_with(NULL, NULL);
    OK(recrawl_get_stats(engine, &grown.stats));
    EXPECT(grown.stats.sources == SOURCES && grown.later == 42 && grown.stats.size == sizeof grown);
    recrawl_engine_free(engine);
}

static int destroyed;
static void destroy(void *user) { destroyed += user != NULL; }

static double harmonic(void *user, uint64_t missed) {
    double total = 0;
    (void)user;
    while (missed > 0) total += 1.0 / (double)missed--;
    return total;
}

static double square(void *user, uint64_t missed) { return (void)user, (double)(missed * missed); }

static void an_objective_in_c_gives_the_built_in_plan(void) {
    double importance[SOURCES], change_rate[SOURCES], ours[SOURCES], theirs[SOURCES], cost;
    uint8_t notified[SOURCES];
    for (int i = 0; i < SOURCES; i++) {
        importance[i] = pow(1.13, i * 37 % 100);
        change_rate[i] = 1e-4 * pow(1.17, i);
        notified[i] = i % 7 == 0;
    }
    recrawl_problem problem;
    OK(recrawl_problem_init(&problem, sizeof problem, 20));
    problem.count = SOURCES, problem.importance = importance, problem.change_rate = change_rate, problem.notified = notified;
    recrawl_objective objective = {.size = sizeof objective, .user = &problem, .destroy = destroy, .penalty = harmonic};
    recrawl_plugins *plugins;
    OK(recrawl_plugins_new(&plugins));
    destroyed = 0;
    for (int lambda = 0; lambda < 2; lambda++) {
        recrawl_plan_totals totals = {.size = sizeof totals};
        OK(recrawl_plugins_choose(plugins, "harmonic", NULL, lambda ? "lambda" : "index"));
        OK(recrawl_plan(&problem, plugins, theirs, NULL, NULL));
        OK(recrawl_plugins_set_objective(plugins, &objective));
        OK(recrawl_plan(&problem, plugins, ours, NULL, &totals));
        for (int i = 0; i < SOURCES; i++) EXPECT(fabs(ours[i] / theirs[i] - 1) < 1e-6);
        OK(recrawl_plan_cost(&problem, plugins, ours, &cost));
        EXPECT(fabs(totals.spent / 20 - 1) < 1e-9 && cost > 0);
    }
    objective.penalty = square;
    FAILS(recrawl_plugins_set_objective(plugins, &objective), PLUGIN, "not concave at n = 2");
    FAILS(recrawl_plugins_choose(plugins, NULL, "psychic", NULL), INVALID, "psychic");
    notified[5] = 2;
    FAILS(recrawl_plan(&problem, plugins, ours, NULL, NULL), INVALID, "notified");
    recrawl_plugins_free(plugins);
    EXPECT(destroyed == 3);
}

// Each callback answers soundly while the user data is 1, and with it otherwise.
static double demand(void *user, const recrawl_candidate *source, double price) {
    return *(double *)user == 1 ? recrawl_index_demand(source, price) : *(double *)user;
}

static void forecast(void *user, const uint64_t *state, const recrawl_evidence *evidence, recrawl_forecast *out) {
    (void)state;
    out->change_rate = *(double *)user * (evidence->learned ? 0.01 : 0.02);
    out->pace = out->signal_rate = out->age_per_signal = *(double *)user;
}

static void observe(void *user, uint64_t *state, const recrawl_evidence *evidence, int32_t changed) {
    (void)user;
    state[0] += (uint64_t)changed;
    evidence->host[0]++;
}

static void add_up(void *total, size_t host, const uint64_t *state) { *(float *)total += (float)state[0] * (host > 0); }

static float changes_seen;

static int32_t learn(void *user, const recrawl_population *population, float *learned) {
    (void)user;
    learned[0] = 0;
    OK(recrawl_population_visit(population, 1, add_up, learned));
    changes_seen = learned[0];
    return 0;
}

static void count_in_group(void *user, uint64_t *state, const recrawl_evidence *evidence, int32_t changed) {
    (void)user, (void)state;
    if (evidence->groups[3]) evidence->groups[3][0] += (uint64_t)changed;
}

static void rate_of_group(void *user, const uint64_t *state, const recrawl_evidence *evidence, recrawl_forecast *out) {
    (void)user, (void)state;
    out->change_rate = evidence->groups[3] ? (double)evidence->groups[3][0] : 0.5;
}

static void urls_give_groups_and_a_model_gets_their_state(void) {
    const char *urls[] = {"http://a.example/en/x.html", "http://a.example/de/x.html", "http://a.example/de/y.html"};
    recrawl_model model = {.size = sizeof model, .name = "groups", .group_words = 1, .observe = count_in_group, .forecast = rate_of_group};
    recrawl_explanation told = {.size = sizeof told};
    recrawl_plugins *plugins;
    recrawl_engine *engine;
    recrawl_settings settings;
    recrawl_source source;
    recrawl_source_id ids[3];
    OK(recrawl_plugins_new(&plugins));
    OK(recrawl_plugins_set_model(plugins, &model));
    OK(recrawl_settings_init(&settings, sizeof settings, 1));
    OK(recrawl_engine_new(&settings, plugins, 0, &engine));
    OK(recrawl_source_init(&source, sizeof source, 0));
    FAILS(recrawl_source_from_url(&source, "ftp://a.example/"), INVALID, "url");
    source.last_crawl = 0;
    for (int i = 0; i < 3; i++) {
        OK(recrawl_source_from_url(&source, urls[i]));
        OK(recrawl_add(engine, &source, 0, &ids[i]));
    }
    OK(recrawl_refresh(engine, 0));
    OK(recrawl_record(engine, ids[0], 1, RECRAWL_CHANGED, 0, 1));
    OK(recrawl_explain(engine, ids[1], 1, &told));
    EXPECT(told.change_rate == 1 && told.has_host);
    OK(recrawl_set_groups(engine, ids[1], source.groups, 1, 1));
    OK(recrawl_explain(engine, ids[1], 1, &told));
    EXPECT(told.change_rate == 0.5);
    recrawl_engine_free(engine);
    recrawl_plugins_free(plugins);
}

static void nonsense_from_callbacks_neither_wedges_nor_overspends(void) {
    const double nonsense[] = {NAN, -5, INFINITY, 1e308};
    for (int i = 0; i < 4; i++) {
        double answer = 1;
        recrawl_policy policy = {.size = sizeof policy, .user = &answer, .destroy = destroy, .demand = demand};
        recrawl_model model = {.size = sizeof model, .name = "test", .user = &answer, .destroy = destroy, .source_words = 1,
                               .host_words = 1, .learned_count = 1, .observe = observe, .forecast = forecast, .learn = learn};
        recrawl_plugins *plugins;
        OK(recrawl_plugins_new(&plugins));
        OK(recrawl_plugins_set_policy(plugins, &policy));
        OK(recrawl_plugins_set_model(plugins, &model));
        recrawl_engine *engine = engine_with(plugins, NULL);
        destroyed = 0;
        recrawl_plugins_free(plugins);
        const long before = crawl(engine, 0, 500);
        answer = nonsense[i];
        const long during = crawl(engine, 500, 1000);
        answer = 1;
        const long after = crawl(engine, 1000, 1500);
        EXPECT(during > 300 && after > 300 && before + during + after <= SOURCES + 1500 && changes_seen > 900 && destroyed == 0);
        recrawl_engine_free(engine);
        EXPECT(destroyed == 2);
    }
}

typedef struct {
    uint8_t bytes[1 << 17];
    size_t written, read;
} memory;

static int32_t write_memory(void *user, const uint8_t *bytes, size_t length) {
    memory *file = user;
    if (length > sizeof file->bytes - file->written) return -1;
    memcpy(file->bytes + file->written, bytes, length);
    file->written += length;
    return 0;
}

static ptrdiff_t read_memory(void *user, uint8_t *buffer, size_t capacity) {
    memory *file = user;
    const size_t length = capacity < file->written - file->read ? capacity : file->written - file->read;
    memcpy(buffer, file->bytes + file->read, length);
    file->read += length;
    return (ptrdiff_t)length;
}

static void state_is_saved_moved_and_shared(void) {
    static memory file;
    recrawl_source_id ids[SOURCES], id;
    recrawl_engine *first = engine_with(NULL, ids), *second;
    crawl(first, 0, 300);
    OK(recrawl_save_to(first, write_memory, &file));
    OK(recrawl_restore_from(read_memory, &file, NULL, &second));
    FAILS(recrawl_restore_from(read_memory, &file, NULL, &second), DAMAGED, "cut short");
    recrawl_explanation old = {.size = sizeof old}, restored = old;
    OK(recrawl_explain(first, ids[9], 300, &old));
    OK(recrawl_explain(second, ids[9], 300, &restored));
    EXPECT(memcmp(&old, &restored, sizeof old) == 0 && old.change_rate > 0.01);

    const uint64_t hosts[] = {4, 5};
    OK(recrawl_remove_hosts(second, hosts, 2));
    OK(recrawl_export_hosts(first, hosts, 1, write_memory, &file));
    OK(recrawl_import_hosts(second, read_memory, &file, 300));
    OK(recrawl_find(second, 5, &id));
    EXPECT(id == 0 && recrawl_find(second, 4, &id) == RECRAWL_OK && id != 0 && recrawl_shard_of(4, 3) < 3);

    static uint8_t own[RECRAWL_DEMAND_BYTES], fleet[RECRAWL_MERGED_DEMAND_BYTES];
    size_t own_length, length;
    double share;
    OK(recrawl_demand(first, 300, own, sizeof own, &own_length));
    OK(recrawl_demand(second, 300, fleet, sizeof fleet, &length));
    OK(recrawl_demand_merge(fleet, length, own, own_length, fleet, sizeof fleet, &length));
    OK(recrawl_demand_share(fleet, length, own, own_length, 3, &share, NULL));
    EXPECT(fabs(share - 1.5) < 0.1);
    own[30] ^= 1;
    FAILS(recrawl_demand_share(fleet, length, own, own_length, 3, &share, NULL), DAMAGED, "checksum");

    recrawl_redis *member = NULL;
    recrawl_redis_settings redis = {.size = sizeof redis, .url = "not a URL", .fleet = "f", .shard = "s", .budget = 1};
    const recrawl_result joined = recrawl_redis_new(&redis, &member);
    EXPECT(joined == (WITH_REDIS ? RECRAWL_ERROR_TRANSPORT : RECRAWL_ERROR_UNSUPPORTED) && member == NULL);
    recrawl_engine_free(first);
    recrawl_engine_free(second);
}

int main(void) {
    mistakes_become_codes();
    a_larger_struct_is_left_alone_past_what_is_known();
    an_objective_in_c_gives_the_built_in_plan();
    nonsense_from_callbacks_neither_wedges_nor_overspends();
    urls_give_groups_and_a_model_gets_their_state();
    state_is_saved_moved_and_shared();
    return 0;
}
