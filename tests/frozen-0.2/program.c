// Uses the functions and structs that release 0.2 added, through that release's header.

#include <recrawl.h>

#include <assert.h>
#include <math.h>
#include <string.h>

#define DO(call) assert((call) == RECRAWL_OK)

static void use_groups(const recrawl_settings *settings) {
    recrawl_engine *engine;
    recrawl_source source;
    recrawl_source_id id;
    recrawl_explanation known = {.size = sizeof known};
    DO(recrawl_prepare_thread());
    DO(recrawl_engine_new(settings, NULL, 0, &engine));
    DO(recrawl_source_init(&source, sizeof source, 0));
    DO(recrawl_source_from_url(&source, "https://a.example/docs/page"));
    DO(recrawl_add(engine, &source, 0, &id));
    DO(recrawl_set_groups(engine, id, source.groups, 2, 0));
    DO(recrawl_explain(engine, id, 0, &known));
    assert(known.group_factors[3] == 1 && known.host_gap == 1 && isnan(known.retry_at));
    recrawl_engine_free(engine);
}

int main(void) {
    const char *url = "https://a.example/";
    recrawl_settings settings;
    recrawl_frontier *frontier;
    recrawl_frontier_options options = {.size = sizeof options, .shards = 1, .ignore_flapping = 1, .has_now = 1, .now = 100};
    recrawl_response response = {.size = sizeof response, .status = 200, .has_digest = 1, .digest = 7, .headers = "ETag: 1", .headers_length = 7};
    recrawl_explanation known = {.size = sizeof known};
    recrawl_stats stats = {.size = sizeof stats};
    recrawl_crawls *crawls;
    recrawl_page page;
    int32_t ready, owned, verdict, descriptor;
    DO(recrawl_settings_init(&settings, sizeof settings, 10));
    use_groups(&settings);

    DO(recrawl_frontier_open("store", &settings, &options, &frontier));
    DO(recrawl_frontier_configure(frontier, &settings));
    DO(recrawl_page_init(&page, sizeof page, url));
    page.importance = 2, page.max_interval = 1e6;
    DO(recrawl_frontier_add_all(frontier, &page, 1, NULL));
    DO(recrawl_frontier_add(frontier, url));
    DO(recrawl_frontier_add_sitemap(frontier, url, strlen(url), NULL, NULL));
    DO(recrawl_frontier_set_crawl_delay(frontier, "a.example", 5));
    DO(recrawl_frontier_owns(frontier, url, &owned));
    DO(recrawl_frontier_wait(frontier, 0, &ready));
    DO(recrawl_frontier_descriptor(frontier, &descriptor));
    DO(recrawl_frontier_next(frontier, 9, &crawls));
    DO(recrawl_frontier_report(frontier, recrawl_crawls_get(crawls, 0)->url, &response, &verdict));
    recrawl_crawls_free(crawls);
    assert(owned && ready && descriptor >= 0 && verdict == RECRAWL_PAGE_FIRST);

    DO(recrawl_frontier_set_time(frontier, 200));
    DO(recrawl_frontier_signal(frontier, url));
    DO(recrawl_frontier_expedite(frontier, url));
    DO(recrawl_frontier_fetch_list(frontier, 60, &crawls));
    assert(strcmp(recrawl_crawls_get(crawls, 0)->etag, "1") == 0 && recrawl_crawls_get(crawls, 0)->at >= 200);
    recrawl_crawls_free(crawls);
    DO(recrawl_frontier_give_back(frontier, url));
    DO(recrawl_frontier_explain(frontier, url, &known));
    DO(recrawl_frontier_remove(frontier, &url, 1));
    DO(recrawl_frontier_stats(frontier, &stats));
    assert(known.importance == 2 && stats.sources == 0 && stats.unused == 1 && !stats.network_down);
    DO(recrawl_frontier_flush(frontier));
    DO(recrawl_frontier_close(frontier));
    recrawl_frontier_free(frontier);
    return 0;
}
