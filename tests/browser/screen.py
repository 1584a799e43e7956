"""An explorer on a page, found by the roles and labels that a screen reader would use."""

from playwright.sync_api import expect


class Screen:
    def __init__(self, page, within=None):
        self.page = page
        self.root = (within or page).locator(".explorer").first
        expect(self.root).to_be_visible()
        self.narration = self.root.get_by_role("status")
        self.alert = self.root.locator("[role=alert]")
        self.position = self.root.locator(".position")
        self.flight = self.root.get_by_label("Messages in flight").locator(".message")
        self.shares = self.root.get_by_label("Where the total lies").locator(".share")
        self.fired = self.root.locator(".fired")
        self.focused = self.root.locator(":focus")

    def button(self, name):
        return self.root.get_by_role("button", name=name, exact=True)

    def wait(self):
        expect(self.root).not_to_have_attribute("data-busy", "true")

    def click(self, *names):
        for name in names:
            self.button(name).click()
            self.wait()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.wait()

    def node(self, name):
        return self.root.locator(".card", has=self.page.get_by_title(name, exact=True))

    def send(self, sender, receiver):
        self.node(sender).click()
        self.click(f"Send from {sender} to {receiver}")

    def add(self, node, text):
        self.node(node).click()
        self.root.get_by_label(f"Update for {node}").fill(text)
        self.click("Add update")

    def holds(self, name, *, reads, own, chips=()):
        expect(self.node(name).locator(".value")).to_have_text([str(reads), str(own)])
        expect(self.node(name).locator(".chip")).to_have_text(list(chips))

    def misplaced(self):
        """The cards and messages that cover one another, and whatever sticks out at the side."""
        return self.root.evaluate(
            """(root) => {
              const shown = (selector) => [...root.querySelectorAll(selector)]
                .filter((each) => each.checkVisibility({ visibilityProperty: true }))
                .map((each) => [each.textContent, each.getBoundingClientRect()]);
              const things = shown(".card, .pill"), edge = root.getBoundingClientRect();
              const meet = (a, b) =>
                a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
              return [
                ...things.filter(([, a], at) => things.slice(0, at).some(([, b]) => meet(a, b))),
                ...shown("button, input, p, li")
                  .filter(([, box]) => box.left < edge.left || box.right > edge.right),
              ].map(([text]) => text);
            }"""
        )

    def is_dark(self):
        """Whether it has light text on a dark ground. They must stand well apart either way."""
        ink, paper = self.root.evaluate(
            """(root) => {
              const { color, backgroundColor } = getComputedStyle(root);
              return [color, backgroundColor].map((rgb) => Number(rgb.match(/[0-9]+/g)[1]));
            }"""
        )
        assert abs(ink - paper) > 180
        return paper < ink
