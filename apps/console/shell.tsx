import { AppShell, Burger, Button, Group, Stack, Text } from '@mantine/core';
import { useLayoutEffect, useRef, useState, type ComponentType } from 'react';
import { Navigate, NavLink, Route, Routes, useLocation, useNavigate, useParams } from 'react-router';
import type { RouteName } from '#api';
import { Brand } from './entry/frame.js';
import { AlertsPage } from './pages/alerts.js';
import { ApprovalPage, ApprovalsPage } from './pages/approvals.js';
import { AuditPage } from './pages/audit.js';
import { BatchesPage, BatchPage } from './pages/batches.js';
import { CaKeySetPage, CaKeySetsPage } from './pages/ca-keys.js';
import { CeremoniesPage, CeremonyPage } from './pages/ceremonies.js';
import { DevicePage, DevicesPage } from './pages/devices.js';
import { ExchangesPage } from './pages/exchanges.js';
import { KeyPage } from './pages/key.js';
import { KeysPage } from './pages/keys.js';
import { LinePage } from './pages/line.js';
import { MerchantsPage } from './pages/merchants.js';
import { OverviewPage } from './pages/overview.js';
import { PartnerPage, PartnersPage } from './pages/partners.js';
import { PolicyPage } from './pages/policy.js';
import { ProfilePage, ProfilesPage } from './pages/profiles.js';
import { ReportsPage } from './pages/reports.js';
import { CartonPage, ShippingPage } from './pages/shipping.js';
import { StationsPage } from './pages/stations.js';
import { TokensPage } from './pages/tokens.js';
import { UsersPage } from './pages/users.js';
import { WebhooksPage } from './pages/webhooks.js';
import { Dialogs, Outcome, useDialog } from './parts/dialog.js';
import { Hint, Page } from './parts/layout.js';
import { Failure } from './parts/query-state.js';
import { words } from './parts/values.js';
import { useSession } from './service/login.js';
import { call, setLogin } from './service/queries.js';

interface MenuItem {
  path: string;
  label: string;
  /** The page is offered to those who may call this route. */
  needs: RouteName;
  List: ComponentType;
  Detail?: ComponentType<{ name: string }>;
}

const menu: Record<string, MenuItem[]> = {
  Operations: [
    { path: '/', label: 'Overview', needs: 'overview', List: OverviewPage },
    { path: '/line', label: 'Live line', needs: 'watchLine', List: LinePage },
    { path: '/batches', label: 'Batches', needs: 'listBatches', List: BatchesPage, Detail: BatchPage },
    { path: '/devices', label: 'Devices', needs: 'listDevices', List: DevicesPage, Detail: DevicePage },
    { path: '/shipping', label: 'Shipping', needs: 'listCartons', List: ShippingPage, Detail: CartonPage },
    { path: '/alerts', label: 'Alerts', needs: 'listAlerts', List: AlertsPage },
    { path: '/approvals', label: 'Approvals', needs: 'listApprovals', List: ApprovalsPage, Detail: ApprovalPage },
  ],
  'Keys and profiles': [
    { path: '/keys', label: 'Keys', needs: 'listKeys', List: KeysPage, Detail: KeyPage },
    { path: '/ceremonies', label: 'Ceremonies', needs: 'listCeremonies', List: CeremoniesPage, Detail: CeremonyPage },
    { path: '/partners', label: 'Partners', needs: 'listPartners', List: PartnersPage, Detail: PartnerPage },
    { path: '/exchanges', label: 'Exchanges', needs: 'listExchanges', List: ExchangesPage },
    { path: '/profiles', label: 'Profiles', needs: 'listProfiles', List: ProfilesPage, Detail: ProfilePage },
    { path: '/ca-keys', label: 'CA key sets', needs: 'listCaKeySets', List: CaKeySetsPage, Detail: CaKeySetPage },
  ],
  Access: [
    { path: '/users', label: 'Users', needs: 'listUsers', List: UsersPage },
    { path: '/tokens', label: 'Tokens', needs: 'listTokens', List: TokensPage },
    { path: '/merchants', label: 'Merchants', needs: 'listMerchants', List: MerchantsPage },
    { path: '/stations', label: 'Stations', needs: 'listStations', List: StationsPage },
    { path: '/webhooks', label: 'Webhooks', needs: 'listWebhooks', List: WebhooksPage },
    { path: '/policy', label: 'Policy', needs: 'getPolicy', List: PolicyPage },
  ],
  Evidence: [
    { path: '/audit', label: 'Audit trail', needs: 'searchAudit', List: AuditPage },
    { path: '/reports', label: 'Reports', needs: 'listReports', List: ReportsPage },
  ],
};

export function Shell() {
  const { me, status, may } = useSession();
  const { pathname } = useLocation();
  const [menuOpen, setMenuOpen] = useState(false);
  const main = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    setMenuOpen(false);
    main.current?.focus({ preventScroll: true });
    window.scrollTo(0, 0);
  }, [pathname]);

  const groups = Object.entries(menu)
    .map(([group, all]) => ({ group, open: all.filter(({ needs }) => may(needs)) }))
    .filter(({ open }) => open.length > 0);
  const destinations = groups.flatMap(({ open }) => open);

  return (
    <Dialogs>
      <a className="skip" href="#main">
        Skip to the page
      </a>
      <AppShell
        header={{ height: 54 }}
        navbar={{ width: 200, breakpoint: 'sm', collapsed: { mobile: !menuOpen } }}
        padding="lg"
        transitionDuration={0}
      >
        <AppShell.Header>
          <Group h="100%" px="md" justify="space-between" wrap="nowrap">
            <Burger
              opened={menuOpen}
              onClick={() => setMenuOpen(!menuOpen)}
              hiddenFrom="sm"
              size="sm"
              aria-label="Menu"
            />
            <Brand status={status} />
            <Group gap="sm" wrap="nowrap" miw={0}>
              <Text size="sm" truncate visibleFrom="sm">
                <b>{me.name}</b>{' '}
                <Text span inherit c="dimmed">
                  {me.roles.map(words).join(', ')}
                  {me.merchant && ` · ${me.merchant}`}
                </Text>
              </Text>
              <LogOut />
            </Group>
          </Group>
        </AppShell.Header>
        <AppShell.Navbar
          p="sm"
          aria-label="Pages"
          data-closed={menuOpen ? undefined : ''}
          style={{ overflowY: 'auto' }}
        >
          <Stack gap="md" flex={1}>
            {groups.map(({ group, open }) => (
              <div key={group}>
                <Text size="xs" fw={600} c="dimmed" px="sm" mb={4}>
                  {group}
                </Text>
                {open.map(({ path, label }) => (
                  <NavLink key={path} to={path} className="nav-link">
                    {label}
                  </NavLink>
                ))}
              </div>
            ))}
          </Stack>
          <Text size="xs" c="dimmed" px="sm" mt="md">
            Version {status.version}
            <br />
            Times in {Intl.DateTimeFormat().resolvedOptions().timeZone}
          </Text>
        </AppShell.Navbar>
        <AppShell.Main id="main" ref={main} tabIndex={-1}>
          <Routes>
            {destinations.map(({ path, List, Detail }) => (
              <Route key={path} path={path}>
                <Route index element={<List />} />
                {Detail && <Route path=":name" element={<Named Detail={Detail} />} />}
              </Route>
            ))}
            {destinations[0] && !may('overview') && (
              <Route index element={<Navigate to={destinations[0].path} replace />} />
            )}
            <Route
              path="*"
              element={
                <Page title="Nothing here">
                  <Hint>There is no such page, or your roles do not open it.</Hint>
                </Page>
              }
            />
          </Routes>
        </AppShell.Main>
      </AppShell>
    </Dialogs>
  );
}

function Named({ Detail }: { Detail: ComponentType<{ name: string }> }) {
  const { name = '' } = useParams();
  return <Detail key={name} name={name} />;
}

function LogOut() {
  const navigate = useNavigate();
  const show = useDialog();
  async function logOut() {
    await call('logout', {});
    setLogin({ me: null });
    await navigate('/');
  }
  const failed = (error: Error) =>
    show({
      title: 'You are still logged in',
      body: (
        <Outcome>
          <Failure error={error} />
        </Outcome>
      ),
    });
  return (
    <Button variant="default" size="xs" flex="none" onClick={() => void logOut().catch(failed)}>
      Log out
    </Button>
  );
}
