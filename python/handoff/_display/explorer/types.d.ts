// The first part mirrors ../scene.py, which says what each field means.

interface Slot {
  source: string;
  clocks: string;
}

interface Token {
  source: string;
  target: string;
  clocks: string;
  value: string;
  state: "open" | "spent" | "copy";
}

interface SceneNode {
  name: string;
  tier: number;
  reads: string;
  own: string;
  empty: boolean;
  down: string;
  slots: Slot[];
  tokens: Token[];
  more: string;
  details: [string, string][];
}

interface Message {
  id: number;
  source: number;
  target: number;
  kind: "ask" | "slot" | "token" | "ack" | "read";
  label: string;
  delayed?: boolean;
  details: [string, string][];
}

interface Share {
  place: "own" | "token" | "lost";
  label: string;
  value: string;
  weight: number;
}

interface Guarantee {
  name: string;
  meaning: string;
  broken: string;
  step: number | null;
}

interface Frame {
  title: string;
  sentences: string[];
  fired: string[] | null;
  event: string;
  node: number | null;
  peer: number | null;
  nodes: SceneNode[];
  messages: Message[];
  cut: [number, number][];
  total: string;
  shares: Share[];
  guarantees: Guarantee[];
}

interface Scene {
  title: string;
  subtitle: string;
  about: string;
  links: [number, number][];
  log: string[];
  position: number;
  actions: string[];
  update: string;
  old: Message[];
  stories: [string, string][];
  script: string;
  replaced: string[];
  choices: string[];
  picked: string[];
  updates: number;
  alternative?: boolean;
}

type Action = { do: string } & Record<string, unknown>;

/** Python, or the frames in an exported page. `act` gives an error's text, or "". */
interface Source {
  read(): { scene: Scene; frame: Frame };
  act(action: Action): Promise<string>;
}

/** What the user has opened, typed and started. None of it is the network's state. */
interface Choices {
  node: number | null;
  message: number | null;
  menu: boolean;
  open: Set<string>;
  update: string;
  filter: string;
  picked: string[] | null;
  follow: string;
  playing: "" | "on" | "random";
  sliding: number | null;
  error: string;
  notice: string;
}

/** All that a part of the picture is drawn from. */
interface View {
  scene: Scene;
  frame: Frame;
  ui: Choices;
  can(verb: string): boolean;
  act(action: Action): void;
  choose(changes: Partial<Choices>): void;
  seek(position: number): void;
  forward(): void;
  play(mode: "on" | "random"): void;
}

type Child = Shape | string | false | null | Child[];
type Handler = (event: Event) => void;
type Attributes = Record<string, string | number | boolean | null | Handler>;

interface Shape {
  tag: string;
  attributes: Attributes;
  children: (Shape | string)[];
}

interface Point {
  x: number;
  y: number;
}

interface Box extends Point {
  width: number;
  height: number;
}

/** The part of anywidget's model that is used. */
interface Model {
  get(name: "view"): { scene: Scene; frame: Frame };
  get(name: "sheet" | "still"): string;
  send(content: unknown): void;
  on(event: string, callback: (content: Answer) => void): void;
  off(event: string, callback: (content: Answer) => void): void;
}

interface Answer {
  request: string;
  error: string;
}
