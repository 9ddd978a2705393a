"""The report as JUnit XML: a test for each campaign, and one for each finding."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from twinbook.oracle.report.report import Report, fixed_line, inert


def add_test(suite: Element, group: str, name: str, seconds: float = 0) -> Element:
    return SubElement(suite, "testcase", classname=group, name=inert(name), time=f"{seconds:.3f}")


def junit_text(root: Element) -> str:
    """Fills in the counts of the suite, which is `root` or its child."""
    suite = next(root.iter("testsuite"))
    tags = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for name, tag in tags.items():
        suite.set(name, str(len(suite.findall(f".//{tag}"))))
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n'


def junit_xml(report: Report) -> str:
    root, seconds = Element("testsuites"), sum(campaign.seconds for campaign in report.campaigns)
    suite = SubElement(root, "testsuite", name="twinbook", time=f"{seconds:.3f}")

    def add(group: str, name: str, seconds: float = 0) -> Element:
        return add_test(suite, f"twinbook.{group}", name, seconds)

    for campaign in report.campaigns:
        test, tally = add("campaign", campaign.name, campaign.seconds), campaign.tally
        if not tally.commands and not campaign.cases:
            SubElement(test, "error", message="nothing was compared")
        elif campaign.inconclusive and report.status != "failed":
            SubElement(test, "error", message=inert(f"inconclusive: {campaign.inconclusive}"))
        elif not campaign.finished:
            SubElement(test, "skipped", message="stopped early or still running")
        SubElement(test, "system-out").text = tally.words()
    for finding in report.findings:
        case = finding.case
        test, message = add("finding", case.file_name), inert(finding.explanation.title)
        if case.known:
            result = SubElement(test, "skipped", message=f"known: {message}")
        else:
            result = SubElement(test, "failure", message=message, type=inert(case.kind))
        result.text = "\n".join(report.finding_lines(finding))
    for finding in report.fixed:
        test, words = add("fixed", finding.case.file_name), inert(fixed_line(finding))
        if finding.case.known:
            SubElement(test, "failure", message=words, type="fixed")
        else:
            SubElement(test, "system-out").text = words
    for path, cause in report.lost.items():
        SubElement(add("finding", path.name), "failure", message=inert(cause))
    lines = [f"{report.verdict}: {report.extent}", *report.engine_lines, *report.left_out]
    lines += [line for caveat in report.caveats for line in (caveat.words, *caveat.names)]
    lines += [report.coverage, *(report.never_reached or ())] if report.campaigns else []
    SubElement(suite, "system-out").text = "\n".join(map(inert, lines))
    return junit_text(root)
