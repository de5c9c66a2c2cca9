// The C++ wrapper: ownership of leases, times and errors.

#include <recrawl.hpp>

#include <cassert>
#include <cstring>

using namespace std::chrono_literals;

int main() {
    const recrawl::Time start = recrawl::Clock::now();
    recrawl_settings settings = recrawl::settings(recrawl::per(3600, 1h));
    settings.burst = 100;
    std::vector<recrawl::Lease> leases;
    {
        recrawl::Engine engine(settings, start, recrawl::Plugins().choose("log", "mle", nullptr));
        std::vector<recrawl_source> sources;
        for (std::uint64_t key = 0; key < 80; ++key) sources.push_back(recrawl::source(key, 1, key));
        const auto ids = engine.add(sources, start);

        // A lease that is dropped, or overwritten, comes back.
        assert(engine.claim(ids[0], start).lease);
        auto first = engine.claim(ids[1], start), second = engine.claim(ids[2], start);
        first.lease = std::move(second.lease);
        assert(engine.stats().unused == 2 && engine.decide(ids[2], start).reason == RECRAWL_WAIT_LEASED);
        assert(first.lease->report_rate_limited(2min, start) && !first.lease->report(RECRAWL_CHANGED, start));
        assert(std::chrono::abs(engine.decide(ids[2], start + 1s).until - (start + 2min)) < 1ms);

        engine.next(start + 2s, 200, leases);
        assert(leases.size() == 79 && leases[0].report_digest(5, start + 3s, start));
        engine.save("state");
        assert(recrawl::Engine::restore("state").sources() == ids);
        assert(engine.prometheus().find("recrawl_crawls_total 82\n") != std::string::npos);
        try {
            engine.add(recrawl::source(1), start);
            assert(false);
        } catch (const recrawl::Error &error) {
            assert(error.code() == RECRAWL_ERROR_DUPLICATE_KEY && std::strstr(error.what(), "key 1"));
        }
    }
    // These outlive the engine's name, and keep it alive.
    assert(leases[1].report(RECRAWL_FIRST, start + 4s));

    recrawl::Engine engine(settings, start);
    const recrawl::SourceId page = engine.add(recrawl::source(1), start);
    engine.set_change_rate(page, 0.01, start);
    engine.record(page, start - 1h, RECRAWL_FIRST, start);
    engine.set_notified(page, true, start);
    engine.set_intervals(page, 2h, 2h, start);
    engine.set_budget(7, start);
    assert(engine.settings().budget == 7 && std::chrono::abs(recrawl::Seconds(engine.explain(page, start).decision.until) - (start + 1h).time_since_epoch()) < 1min);

    recrawl::Frontier frontier("store", settings);
    assert(frontier.add({"http://a.example/", {"http://b.example/", 2.0}}) == 2 && frontier.wait(1s));
    assert(frontier.next(9).size() == 2 && frontier.report("http://a.example/", 200, "ETag: x\r\n", "body") == RECRAWL_PAGE_FIRST);
    assert(frontier.fetch_list(1h).back().etag == "x");
    assert(frontier.add_sitemap("<sitemapindex><sitemap><loc>http://a.example/s</loc></sitemap></sitemapindex>").size() == 1);
}
