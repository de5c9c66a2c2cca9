//! URLs, digests and sitemaps.

use super::*;
use recrawl::frontier::{Page, Sitemap, digest, normalize};
use std::io::Write;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

#[test]
fn only_what_is_safe_is_normalised() {
    assert_eq!(
        normalize(" HTTP://Bücher.Example:80#top").unwrap(),
        "http://xn--bcher-kva.example/"
    );
    for kept in ["https://a.example:444/A/%7e/?b=2&a=1", "http://www.a.example/index.html?"] {
        assert_eq!(normalize(kept).unwrap(), kept);
    }
    let long = format!("http://a.example/{}", "é".repeat(2000));
    for (url, why) in [
        ("ftp://a/", "http://"),
        ("a.example", "http://"),
        ("http://", "malformed"),
        (&long, "8192"),
    ] {
        assert!(normalize(url).unwrap_err().to_string().contains(why), "{url}");
    }
}

#[test]
fn an_html_digest_sees_words_and_links_but_no_noise() {
    let page = "<!DOCTYPE html><title>A</title><style>p{}</style><script>if (a<b) x='</p>1'</script>\
        <!-- 1 --><p nonce=t1>Fish &amp; chips <a href='/a'>more</a><input name=csrf value=t1>";
    let of = |page: &str| digest(page.as_bytes(), Some("Text/HTML; charset=utf-8"));
    for (from, to) in
        [("t1", "t2"), (">1'", ">2'"), ("-- 1", "-- 2"), ("p{}", "q{}"), ("&amp;", "\n &#38; ")]
    {
        assert_eq!(of(page), of(&page.replace(from, to)), "{to}");
    }
    for (from, to) in [("chips", "peas"), ("/a'", "/b'"), (">A<", ">B<")] {
        assert_ne!(of(page), of(&page.replace(from, to)), "{to}");
    }
    assert_eq!(digest(page.as_bytes(), None), of(page));
    let plain = |page: &str| digest(page.as_bytes(), Some("text/plain"));
    assert_ne!(plain(page), plain(&page.replace("t1", "t2")));
}

#[test]
fn a_feeds_digest_sees_its_entries_but_not_its_build_date() {
    let rss = "<?xml version='1.0'?><rss><channel><lastBuildDate>t1</lastBuildDate>\
        <item><title><![CDATA[one]]></title><enclosure url='a.mp3'/></item></channel></rss>";
    let atom = "<feed xmlns='x'><updated>t1</updated><entry><title>one</title><link href='a.mp3'/></entry></feed>";
    for (feed, kind) in [(rss, Some("text/html")), (atom, None)] {
        let of = |from: &str, to: &str| digest(feed.replace(from, to).as_bytes(), kind);
        assert_eq!(of("t1", "t1"), of("t1", "t2"));
        assert!(of("t1", "t1") != of("one", "two") && of("t1", "t1") != of("a.mp3", "b.mp3"));
    }
    assert_ne!(digest(b"<rss><item>one", None), digest(b"<rss><item>two", None));
}

fn urlset(lastmod: &str) -> String {
    format!(
        "<?xml version='1.0'?><urlset xmlns:image='i'><url><image:image><image:loc>http://a.example/i.png</image:loc></image:image>
        <loc> http://a.example/?a=1&amp;b=2 </loc><priority>1.0</priority><changefreq>Hourly</changefreq><lastmod>{lastmod}</lastmod></url>
        <url><loc>http://a.example/old</loc><changefreq>yearly</changefreq><priority>high</priority></url><url><loc>/relative</loc></url></urlset>"
    )
}

#[test]
fn a_sitemap_gives_hints_and_its_newer_dates_are_signals() {
    let (desk, url) = (Desk::new(), "http://a.example/?a=1&b=2");
    let (frontier, sitemap) =
        (open(&desk, 1e-4, START), Sitemap::read(urlset("2023-11").as_bytes()).unwrap());
    assert_eq!(Sitemap::read(&gzip(urlset("2023-11").as_bytes())[..]).unwrap(), sitemap);
    assert_eq!((frontier.add_sitemap(&sitemap).unwrap().new, sitemap.skipped.len()), (2, 1));
    let [hot, cold] = [url, "http://a.example/old"]
        .map(|url| frontier.explain(url).unwrap().unwrap().explanation);
    assert!(
        hot.importance == 2.0 && cold.importance == 1.0 && hot.change_rate > 3.0 * cold.change_rate
    );

    frontier.add([Page::new(url).importance(7.0)]).unwrap();
    fetch(&frontier, url, START, Response::new(200).digest(1));
    let signals = ["2023-11", "2023-11-02", "2023-11-14", "2023-11-14", "2023-11-15T01:00+01:00"]
        .map(|lastmod| {
            frontier
                .add_sitemap(&Sitemap::read(urlset(lastmod).as_bytes()).unwrap())
                .unwrap()
                .signalled
        });
    assert_eq!(signals, [0, 0, 1, 0, 1]);
    assert_eq!(frontier.explain(url).unwrap().unwrap().explanation.importance, 7.0);
}

#[test]
fn every_form_of_sitemap_is_read_and_one_past_the_limits_is_refused() {
    for text in [
        "\u{feff}http://a.example/x\r\n",
        "<rss><channel><link>http://a.example/</link><item><link>http://a.example/x</link></item></channel></rss>",
        "<feed><entry><link rel='edit' href='http://a.example/e'/><link href='http://a.example/x'/></entry></feed>",
        "<s:urlset xmlns:s='x'><s:url><s:loc><![CDATA[http://a.example/x]]></s:loc></s:url></s:urlset>",
    ] {
        let pages = Sitemap::read(text.as_bytes()).unwrap().pages;
        assert_eq!(pages.iter().map(|page| &page.url).collect::<Vec<_>>(), ["http://a.example/x"]);
    }
    let index = Sitemap::read(
        &b"<sitemapindex><sitemap><loc>http://a.example/s.xml</loc></sitemap></sitemapindex>"[..],
    )
    .unwrap();
    assert!(index.pages.is_empty() && index.children[0].url == "http://a.example/s.xml");
    let bomb = gzip(&vec![b' '; 1 << 20]).repeat(4000);
    for (bytes, why) in [
        ("http://a.example/\n".repeat(50_001).into_bytes(), "limit of 50000"),
        (bomb, "limit of 52428800"),
        ("<urlset>".repeat(300).into(), "nested"),
        ("<urlset><url><loc>http://a.example/</loc></url>".into(), "ends inside"),
        ("<sitemapindex><sitemap>http://a.example/</sitemap></sitemapindex>".into(), "no <loc>"),
        ("<html></html>".into(), "root"),
    ] {
        assert!(Sitemap::read(&bytes[..]).unwrap_err().to_string().contains(why), "{why}");
    }
}
